"""Write the model's terms at one particle as UFL forms, with their derivatives.

A step's integrand is that of `terms.py` times the volume D = det F of the frame that it starts
from. Each form has one quadrature point, and a coefficient that holds the values there, so the loop
around it is free to place its particles. The layouts are mirrored in particle.h and loop.c.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import batched, product
from typing import NamedTuple

import basix.ufl
import numpy as np
import ufl
from ufl.core.expr import Expr

from fem_transport._model.calculus import entries, slopes
from fem_transport._model.sources import Smoothing, linearised_l1
from fem_transport._model.step import (
    TermWeights,
    by_name,
    dilation,
    layout_of,
    terms_of,
    weighted,
    width_of,
)
from fem_transport._model.user_terms import UserTerm
from fem_transport.terms import Step, viscous

_TYPICAL_DENSITY = 0.5  # It stands for the image where only the preconditioner needs one.


class _Place(NamedTuple):
    """These variables say where a particle is, and how its neighbourhood deforms in a step."""

    x: Expr
    F: Expr
    change: Expr  # This is the change of F in the step.
    coefficients: dict[str, Expr]

    @property
    def strain(self) -> Expr:
        """The step's ∇u."""
        return self.change * ufl.cofac(self.F).T * (1 / ufl.det(self.F))


class PointForms:
    """Each public method of this class returns one form of the model.

    Attributes:
        image_terms: the names of the terms that read an image, which every particle integrates.
        cell_terms: the names of the others, for which Simpson's rule on the cell suffices.
        is_general: whether a user's term is among the first kind. The built-in ones read less.
    """

    def __init__(
        self, dimension: int, channels: int, model: str, users: Sequence[UserTerm], source: str
    ) -> None:
        self._d, self._channels, self._model = dimension, channels, model
        self._cell = "quadrilateral" if dimension == 2 else "hexahedron"
        vectors = basix.ufl.element("Q", self._cell, 1, shape=(dimension,))
        # Fixed numbers keep the forms' signatures the same from one process to the next.
        self._mesh = ufl.Mesh(vectors, ufl_id=0)
        count = 4 + len(Smoothing._fields) + len(TermWeights._fields)
        constants = list(ufl.Constant(self._mesh, (count,), count=0))
        self._parameters, smoothing, self._weights = constants[:4], constants[4:6], constants[6:]
        self._terms, self._users, self._source = terms_of(model, users, source), users, source
        if source == "l1":  # The loop puts the size into the source's factor.
            named = dict(zip(Smoothing._fields, smoothing, strict=True))
            self._terms["source"] = partial(linearised_l1, size=1, **named)
        reading = [term.name for term in users if term.reads_images]
        self.image_terms = list(dict.fromkeys(["transport", "source", *reading]))
        self.cell_terms = [name for name in self._terms if name not in self.image_terms]
        self.is_general = any(term.name in self.image_terms for term in users)

    def particle_rates(self) -> ufl.Form:
        """Return t and r such that a channel costs t ρ + (ρ⁺ − ρ)² / r.

        For Fisher–Rao the second part is (√ρ⁺ − √ρ)² / r, and for L¹ it is |ρ⁺ − ρ| / r. Under L¹
        t is zero, which makes a particle's mass change at an even pace.
        """
        parts, _, _, _, before, after, _ = self._particle()
        if self._source != "quadratic":
            delta, source_factor = self._parameters[0], self._weights[0]
            r = self._channels * delta / source_factor
            if self._source == "l1":
                return self._form([0 * r, r / 2])
            return self._form([ufl.diff(parts[0], before)[0], r / 4])
        linear, quadratic = (sum(parts),) * 2 if self.is_general else parts
        # The loop asks at ρ = ρ⁺ = 0, where the quadratic part has no slope.
        curvature = ufl.diff(ufl.diff(quadratic, after)[0], after)[0]
        curvature = ufl.max_value(curvature, 1e-12) if self.is_general else curvature
        return self._form([ufl.diff(linear, before)[0], 2 / curvature])

    def particle_step(self) -> ufl.Form:
        """Return the image terms, their derivatives by u, D, ρ and ρ⁺, and their curvature in u.

        The derivatives by x, F and the change of F follow if the terms are general.
        """
        parts, u, volume, inverse, before, after, place = self._particle()
        density = sum(parts)
        by_volume = ufl.diff(density, volume) - inverse * inverse * ufl.diff(density, inverse)
        by_u, by_before, by_after = (slopes(density, y) for y in (u, before, after))
        inertia = ufl.diff(ufl.diff(density, u)[0], u)[0]
        if place is None:
            return self._form([*parts, *by_u, by_volume, *by_before, *by_after, inertia])
        by_place = [slope for y in place[:3] for slope in slopes(density, y)]
        outputs = [*parts, *by_u, by_volume, *by_before, *by_after, abs(inertia), *by_place]
        return self._form(outputs)

    def cell_step(self) -> ufl.Form:
        """Return the other terms, and their derivatives by x, u, F and the change of F."""
        step, F = self._cell_step(image=0)
        x, u, B, j = step.x, step.u, step.grad_u, step.j
        parts = [self._part(name, step) for name in self.cell_terms]
        density, volume, identity = sum(parts, ufl.zero()), ufl.det(F), ufl.Identity(self._d)
        by_B = ufl.as_matrix([*batched(slopes(density, B), self._d)])
        stress = by_B + slopes(density, j)[0] * ufl.cofac(identity + B)
        by_F = (density * identity - B.T * stress) * ufl.cofac(F)
        return self._form(
            [
                *(volume * part for part in parts),
                *(volume * slope for y in (x, u) for slope in slopes(density, y)),
                *entries(by_F),
                *entries(stress * ufl.cofac(F)),
            ]
        )

    def cell_metric(self) -> ufl.Form:
        """Return the lower triangle of their Gauss–Newton density, in u and its gradient.

        It takes the terms' curvature in each of u, ∇u and j apart, and without its sign.
        """
        step, F = self._cell_step(_TYPICAL_DENSITY)
        u, B, j, d, inverse = step.u, step.grad_u, step.j, self._d, ufl.inv(F)
        straining = [term.name for term in self._users if term.reads_strain]
        names = dict.fromkeys([*self.cell_terms, *straining])
        density = sum((self._part(name, step) for name in names), ufl.zero())
        if self._terms["viscous"] is not viscous:  # The user's law may vanish somewhere.
            density += 1e-6 * viscous(step)
        size = d + d * d

        def curvature(y: Expr, *index: int) -> Expr:
            rate = ufl.diff(density, y)
            return abs(ufl.diff(rate[index], y)[index] if index else ufl.diff(rate, y))

        growth = ufl.cofac(ufl.Identity(d) + B) * inverse.T
        rows = [(curvature(u, i), {i: 1}) for i in range(d)]
        rows += [
            (curvature(B, i, k), {d + d * i + a: inverse[a, k] for a in range(d)})
            for i, k in product(range(d), repeat=2)
        ]
        rows.append((curvature(j), dict(enumerate(entries(growth), d))))
        return self._form(
            [
                ufl.det(F) * sum(c * row[m] * row[n] for c, row in rows if m in row and n in row)
                for m in range(size)
                for n in range(m + 1)
            ]
        )

    def _step(self, *fields: Expr, coefficients: dict[str, Expr]) -> Step:
        return replace(Step(*fields, *self._parameters), coefficients=coefficients)

    def _part(self, name: str, step: Step) -> Expr:
        return weighted(name, self._terms[name], step, self._weights)

    def _particle(self) -> tuple:
        """Return the image terms' integrands, the variables u, D, 1/D, ρ and ρ⁺, and the place."""
        d, channels = self._d, self._channels
        shapes = (d,), (), (), (channels,), (channels,)
        state = self._state(*shapes, *self._place_shapes * self.is_general)
        u, volume, inverse, before, after = map(ufl.variable, state[:5])
        place = self._place(*state[5:]) if self.is_general else None
        # Transport carries the mass ρ = D θ along, and metamorphosis θ itself.
        density = inverse if self._model == "transport" else 1
        images = density * before, density * (after - before)
        x, B = (place.x, place.strain) if place else (ufl.zero(d), ufl.zero(d, d))
        named = place.coefficients if place else {}
        step = self._step(
            x, u, B, dilation(B) if place else ufl.zero(), *images, coefficients=named
        )
        parts = [
            volume * self._part(name, step) if name in self._terms else 0 * volume
            for name in self.image_terms
        ]
        return parts, u, volume, inverse, before, after, place

    def _cell_step(self, image: float) -> tuple[Step, Expr]:
        """Return a step whose x, u, ∇u and j are variables, and also F."""
        shift, *state = self._state((self._d,), *self._place_shapes)
        place = self._place(*state)
        u, B, j = map(ufl.variable, (shift, place.strain, dilation(place.strain)))
        images = (ufl.as_vector([value] * self._channels) for value in (image, 0))
        return self._step(place.x, u, B, j, *images, coefficients=place.coefficients), place.F

    @property
    def _place_shapes(self) -> tuple[tuple[int, ...], ...]:
        """The shapes of x, F, the change of F, and any coefficients with their gradients."""
        d, width = self._d, width_of(layout_of(self._users))
        return (d,), (d, d), (d, d), *[(width,), (width, d)] * (width > 0)

    def _place(self, x: Expr, F: Expr, change: Expr, *given: Expr) -> _Place:
        moving = ufl.variable(x)
        # A coefficient is fixed in space. The second term is zero, and gives UFL the chain rule.
        columns = given[0] + given[1] * (moving - x) if given else []
        named = by_name(layout_of(self._users), columns)
        return _Place(moving, ufl.variable(F), ufl.variable(change), named)

    def _state(self, *shapes: tuple[int, ...]) -> list[Expr]:
        """Make a new UFL coefficient, and cut it into tensors of these shapes."""
        sizes = [int(np.prod(shape)) for shape in shapes]
        values = ufl.Coefficient(self._space(sum(sizes)))
        numbers = np.split(np.arange(sum(sizes)), np.cumsum(sizes)[:-1])

        def tensor(part: list | int) -> Expr:
            return ufl.as_tensor([*map(tensor, part)]) if isinstance(part, list) else values[part]

        return [tensor(n.reshape(shape).tolist()) for n, shape in zip(numbers, shapes, strict=True)]

    def _form(self, outputs: list[Expr]) -> ufl.Form:
        rule = {
            "quadrature_rule": "custom",
            "quadrature_points": np.full((1, self._d), 0.5),
            "quadrature_weights": np.ones(1),
        }
        test = ufl.TestFunction(self._space(len(outputs)))
        integrand = sum(f * v for f, v in zip(outputs, test, strict=True))
        return integrand * ufl.Measure("dx", self._mesh, metadata=rule)

    def _space(self, width: int) -> ufl.FunctionSpace:
        return ufl.FunctionSpace(self._mesh, basix.ufl.element("DG", self._cell, 0, shape=(width,)))
