"""The model's terms at one particle, as UFL forms with their derivatives.

A step's integrand is that of `terms.py` times the volume D = det F of the frame that it starts
from. Each form has one quadrature point, and a coefficient that holds the values there, so the loop
around it is free to place its particles. The layouts are mirrored in particle.h and loop.c.
"""

from collections.abc import Mapping
from itertools import product

import basix.ufl
import numpy as np
import ufl
from ufl.algorithms import extract_coefficients
from ufl.core.expr import Expr

from fem_transport import terms
from fem_transport._errors import InputError, flag

IMAGE_TERMS = ("transport", "source")


class PointForms:
    """The forms of a model. `cell_terms` names those of its terms that read no image."""

    def __init__(
        self, dimension: int, channels: int, model: str, own: Mapping[str, terms.Term]
    ) -> None:
        self._d, self._channels, self._model = dimension, channels, model
        self._cell = "quadrilateral" if dimension == 2 else "hexahedron"
        vectors = basix.ufl.element("Q", self._cell, 1, shape=(dimension,))
        # Fixed numbers keep the forms' signatures the same from one process to the next.
        self._mesh = ufl.Mesh(vectors, ufl_id=0)
        self._constants = ufl.Constant(self._mesh, (4,), count=0)
        self._terms = terms.terms_of(model, own)
        self.cell_terms = [name for name in self._terms if name not in IMAGE_TERMS]

    def particle_rates(self) -> ufl.Form:
        """t and r, such that a channel costs t ρ + (ρ⁺ − ρ)² / r."""
        parts, _, _, _, before, after = self._particle()
        curvature = ufl.diff(ufl.diff(parts[1], after)[0], after)[0]
        return self._form([ufl.diff(parts[0], before)[0], 2 / curvature])

    def particle_step(self) -> ufl.Form:
        """Transport, source, their derivatives by u, D, ρ and ρ⁺, and their curvature in u."""
        parts, u, volume, inverse, before, after = self._particle()
        density = sum(parts)
        by_volume = ufl.diff(density, volume) - inverse * inverse * ufl.diff(density, inverse)
        by_u, by_before, by_after = (ufl.diff(density, y) for y in (u, before, after))
        inertia = ufl.diff(by_u[0], u)[0]
        return self._form([*parts, *by_u, by_volume, *by_before, *by_after, inertia])

    def cell_step(self) -> ufl.Form:
        """The other terms, and their derivatives by x, u, F and the change of F."""
        parts, x, u, B, j, F = self._cell_terms()
        density, volume, identity = sum(parts), ufl.det(F), ufl.Identity(self._d)
        stress = ufl.diff(density, B) + ufl.diff(density, j) * ufl.cofac(identity + B)
        by_F = (density * identity - B.T * stress) * ufl.cofac(F)
        return self._form(
            [
                *(volume * part for part in parts),
                *(volume * ufl.diff(density, x)),
                *(volume * ufl.diff(density, u)),
                *self._entries(by_F),
                *self._entries(stress * ufl.cofac(F)),
            ]
        )

    def cell_metric(self) -> ufl.Form:
        """The lower triangle of their Gauss–Newton density, in u and its gradient.

        It takes the terms' curvature in each of u, ∇u and j apart, and without its sign.
        """
        parts, _, u, B, j, F = self._cell_terms()
        d, density, inverse = self._d, sum(parts), ufl.inv(F)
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
        rows.append((curvature(j), dict(enumerate(self._entries(growth), d))))
        return self._form(
            [
                ufl.det(F) * sum(c * row[m] * row[n] for c, row in rows if m in row and n in row)
                for m in range(size)
                for n in range(m + 1)
            ]
        )

    def _particle(self) -> tuple:
        """The two integrands, and the variables u, D, 1/D, ρ and ρ⁺."""
        d, channels = self._d, self._channels
        state = self._state((d,), (), (), (channels,), (channels,))
        u, volume, inverse, before, after = map(ufl.variable, state)
        # Transport carries the mass ρ = D θ along, and metamorphosis θ itself.
        density = inverse if self._model == "transport" else 1
        none = ufl.zero(d), ufl.zero(d, d), ufl.zero()
        step = terms.Step(
            none[0], u, *none[1:], density * before, density * (after - before), *self._constants
        )
        parts = [
            volume * self._terms[name](step) if name in self._terms else 0 * volume
            for name in IMAGE_TERMS
        ]
        return parts, u, volume, inverse, before, after

    def _cell_terms(self) -> tuple:
        """The integrands, the variables x, u, ∇u and j, and F."""
        d = self._d
        place, shift, F, change = self._state((d,), (d,), (d, d), (d, d))
        strain = change * ufl.cofac(F).T * (1 / ufl.det(F))
        x, u, B, j = map(ufl.variable, (place, shift, strain, terms.dilation(strain)))
        image = self._state((self._channels,))[0]
        step = terms.Step(x, u, B, j, image, image, *self._constants)
        parts = [ufl.as_ufl(self._terms[name](step)) for name in self.cell_terms]
        for name, part in zip(self.cell_terms, parts, strict=True):
            if extract_coefficients(image)[0] in extract_coefficients(part):
                raise InputError(
                    f"With {flag('method', 'material')} a term may use u, grad_u and x, and "
                    f"{name!r} reads an image."
                )
        return parts, x, u, B, j, F

    def _state(self, *shapes: tuple[int, ...]) -> list[Expr]:
        """A new coefficient, cut into tensors."""
        sizes = [int(np.prod(shape)) for shape in shapes]
        values = ufl.Coefficient(self._space(sum(sizes)))
        numbers = np.split(np.arange(sum(sizes)), np.cumsum(sizes)[:-1])

        def tensor(part: list | int) -> Expr:
            return ufl.as_tensor([*map(tensor, part)]) if isinstance(part, list) else values[part]

        return [tensor(n.reshape(shape).tolist()) for n, shape in zip(numbers, shapes, strict=True)]

    def _entries(self, matrix: Expr) -> list[Expr]:
        return [matrix[index] for index in product(range(self._d), repeat=2)]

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
