"""Write one step's energy and its derivatives as UFL forms on P1 or Q1 cells with Simpson's rule.

UFL cannot express θ⁺∘φ. So its value and its gradient at the quadrature points are coefficients of
the forms, which the C loop fills in. We call that the pull-back. Its transpose, the push, carries
the derivatives by those values to the nodes of θ⁺.
"""

import itertools
from dataclasses import dataclass, replace
from functools import partial
from operator import mul
from typing import NamedTuple

import basix.ufl
import numpy as np
import ufl
from ufl.core.expr import Expr

from fem_transport import terms
from fem_transport._fem.domain.cell import Cell
from fem_transport._model.calculus import convex_curvature, entries, quadratic_part, slopes
from fem_transport._model.sources import Smoothing, curvatures, lifted, linearised_l1
from fem_transport._model.step import (
    Term,
    TermWeights,
    by_name,
    defect,
    dilation,
    layout_of,
    terms_of,
    weighted,
    width_of,
)
from fem_transport._model.user_terms import UserTerm

#: These are the forms' constants. The last five are the solver's own:
#: - the Gauss–Newton matrix has `damping` times the viscosity more than the model;
#: - a user's law is `viscous_strength` times as stiff as the built-in one;
#: - a source that is not quadratic is smoothed as the two numbers of `Smoothing` say;
#: - the L¹ source is linearised about a step whose ∫ |z| is `source_size`.
CONSTANTS = (
    *("delta", "gamma", "lame_lambda", "lame_mu", *TermWeights._fields),
    *("damping", "viscous_strength", *Smoothing._fields, "source_size"),
)
_LEAST_DAMPING = 1e-6  # A user's law may vanish somewhere, which would leave the matrix singular.


@dataclass(frozen=True)
class StepForm:
    """This is a form, with the sizes of the parts of its cell vector, in their order."""

    form: ufl.Form
    nodal: int = 0  # This many components lie at each vertex.
    pushed: int = 0  # This many lie at each quadrature point, and are pushed to the nodes of θ⁺.
    scalars: int = 0  # This many are plain integrals.
    squared: bool = False  # The push squares the shape functions, which gives a matrix's diagonal.
    surveys: bool = False  # The form can report how well the rule resolves each cell.
    reads_images: bool = True
    reads_direction: bool = False
    doubled: bool = False  # Each image has further channels, which hold a change of it.


@dataclass(frozen=True)
class Physics:
    """This is all that the forms depend on. The values of parameters and coefficients are not."""

    cell: Cell
    channels: int = 1
    model: str = "transport"
    source: str = "quadratic"
    users: tuple[UserTerm, ...] = ()

    @property
    def dimension(self) -> int:
        return self.cell.dimension

    @property
    def terms(self) -> dict[str, Term]:
        """All terms by name, in the order of the energy's scalars."""
        return terms_of(self.model, self.users, self.source)

    @property
    def is_quadratic(self) -> bool:
        """Whether the source is quadratic in the images, so that one linear solve finds them."""
        own = (term.is_quadratic for term in self.users if term.name == "source")
        return self.source == "quadratic" and all(own)


class _Arguments(NamedTuple):
    """The terms are convex in each of these arguments."""

    u: Expr
    B: Expr
    j: Expr
    z: Expr


class StepForms:
    """Each public method of this class returns one form of the model (section 5 of the paper).

    Their one coefficient is (u, θ, θ⁺∘φ, ∇θ⁺∘φ, a direction for u, the user's coefficients).
    """

    def __init__(self, physics: Physics, at_vertices: bool = False, doubled: bool = False) -> None:
        self._physics, self._terms = physics, physics.terms
        self._d = dimension = physics.dimension
        self._own = {term.name for term in physics.users}
        channels, layout = physics.channels * (1 + doubled), layout_of(physics.users)
        self._cell, (self._points, self._weights) = physics.cell.name, physics.cell.simpson()
        if at_vertices:
            self._weights = physics.cell.vertex_weights(self._points)
        # A fixed number keeps the forms' signatures the same from one process to the next.
        self._mesh = ufl.Mesh(self._nodal(dimension), ufl_id=0)
        self._dx = ufl.Measure(
            "dx",
            self._mesh,
            metadata={
                "quadrature_rule": "custom",
                "quadrature_points": self._points,
                "quadrature_weights": self._weights,
            },
        )
        constants = ufl.Constant(self._mesh, (len(CONSTANTS),), count=0)
        self._constants = dict(zip(CONSTANTS, constants, strict=True))
        elements = [
            self._nodal(dimension),
            self._nodal(channels),
            self._at_points(channels),
            self._at_points(channels * dimension),
            self._nodal(dimension),
            *([self._nodal(width_of(layout))] if layout else []),
        ]
        u, before, pulled, slope, self._direction, *given = ufl.split(
            ufl.Coefficient(self._space(*elements))
        )
        self._coefficients = by_name(layout, given[0] if given else [])
        own = range(physics.channels)
        slope = ufl.as_matrix([[slope[c * dimension + i] for i in range(dimension)] for c in own])
        if doubled:
            self._changes = [ufl.as_vector([*image][len(own) :]) for image in (before, pulled)]
            before, pulled = (ufl.as_vector([*image][: len(own)]) for image in (before, pulled))
        self._u, self._B = ufl.variable(u), ufl.variable(ufl.grad(u))
        self._before, self._pulled = ufl.variable(before), ufl.variable(pulled)
        # The last term is zero, and gives UFL the chain rule through θ⁺∘φ.
        after = self._pulled + slope * (self._u - u)
        j = dilation(self._B)
        self._at = _Arguments(self._u, self._B, j, defect(self._before, after, j, physics.model))

    def energy(self) -> StepForm:
        """Return the form of each term's integral."""
        form = self._linear(scalars=list(self._parts(self._at, self._before).values()))
        return replace(form, surveys=True)

    def folds(self) -> StepForm:
        """Return ∫ log J v, which is infinite at the vertices of a folded cell."""
        return replace(self._linear(nodal=[ufl.ln(1 + self._at.j)]), reads_images=False)

    def sources(self) -> StepForm:
        """Integrate z and 1 by the vertex rule.

        Their ratio is z at a node, averaged over its cells.
        """
        forms = StepForms(self._physics, at_vertices=True)
        return forms._linear(nodal=[*forms._at.z, 1])

    def deformation_gradient(self) -> StepForm:
        """Return ∂E/∂u, and the energy in two parts: the source and the rest."""
        v, ones = ufl.TestFunctions(self._space(self._nodal(self._d), self._per_cell(2)))
        parts = self._parts(self._at, self._before)
        model, own = self._densities(parts)
        integrand = self._rate(model, v, ufl.grad(v)) + sum(map(mul, self._totals(parts), ones))
        for density in own:
            for variable, change in (self._u, v), (self._B, ufl.grad(v)):
                integrand += sum(map(mul, slopes(density, variable), entries(change)))
        return StepForm(integrand * self._dx, nodal=self._d, scalars=2)

    def deformation_action(self) -> StepForm:
        """Return the Gauss–Newton matrix times the direction."""
        v, w = ufl.TestFunction(self._space(self._nodal(self._d))), self._direction
        integrand = self._curvature(w, ufl.grad(w), v, ufl.grad(v))
        return StepForm(integrand * self._dx, nodal=self._d, reads_direction=True)

    def deformation_matrix(self) -> StepForm:
        """Return the Gauss–Newton matrix."""
        space = self._space(self._nodal(self._d))
        v, w = ufl.TestFunction(space), ufl.TrialFunction(space)
        return StepForm(self._curvature(w, ufl.grad(w), v, ufl.grad(v)) * self._dx)

    def deformation_scales(self) -> StepForm:
        """Return how stiff the energy is against shifting and straining each component of u."""
        axes = [ufl.as_vector(list(row)) for row in np.eye(self._d)]
        still, rigid = ufl.zero(self._d), ufl.zero(self._d, self._d)
        shifts = [self._curvature(e, rigid, e, rigid) for e in axes]
        strains = [
            sum(self._curvature(still, ufl.outer(e, f), still, ufl.outer(e, f)) for f in axes)
            for e in axes
        ]
        return self._linear(nodal=shifts + strains)

    def intensity_gradient(self) -> StepForm:
        """Return ∂E/∂θ and ∂E/∂θ⁺, and the energy in two parts: the source and the rest."""
        parts = self._parts(self._at, self._before)
        model, own = self._densities(parts)
        nodal, pushed = (
            list(sum((ufl.as_vector(slopes(f, image)) for f in own), ufl.diff(model, image)))
            for image in (self._before, self._pulled)
        )
        return self._linear(nodal, pushed, self._totals(parts))

    def intensity_action(self) -> StepForm:
        """Return the Hessian in the images times a change of (θ, θ⁺).

        Unless the energy is quadratic, the images are doubled: the changes follow their values.
        """
        doubled = not self._physics.is_quadratic
        forms = StepForms(self._physics, doubled=True) if doubled else self
        density, changes = forms._quadratic(*(forms._changes if doubled else ()))
        nodal, pushed = (list(ufl.diff(density, change)) for change in changes)
        return replace(forms._linear(nodal, pushed), doubled=doubled)

    def intensity_diagonal(self) -> StepForm:
        """Return the diagonal of that Hessian.

        For a quadratic energy, one channel stands for all.
        """
        density, changes = self._quadratic()
        channels = range(1 if self._physics.is_quadratic else self._physics.channels)
        before, pulled = (
            [ufl.diff(ufl.diff(density, y)[c], y)[c] for c in channels] for y in changes
        )
        # This is ∫ v² / ∫ v, on a simplex or on a parallelogram.
        share = 2 / (self._d + 2) if self._physics.cell.is_simplex else (2 / 3) ** self._d
        form = self._linear([share * entry for entry in before], pulled)
        return replace(form, squared=True)

    def _step(self, at: _Arguments, before: Expr) -> terms.Step:
        x, parameters = ufl.SpatialCoordinate(self._mesh), list(self._constants.values())[:4]
        step = terms.Step(x, at.u, at.B, at.j, before, at.z, *parameters)
        return replace(step, coefficients=self._coefficients)

    def _part(self, name: str, step: terms.Step) -> Expr:
        term, constants = self._terms[name], self._constants
        if name == "source" and self._physics.source == "l1":
            smoothing = {field: constants[field] for field in Smoothing._fields}
            term = partial(linearised_l1, size=constants["source_size"], **smoothing)
        elif name == "source" and not self._physics.is_quadratic:
            step = lifted(step, constants["width"])
        return weighted(name, term, step, [constants[n] for n in TermWeights._fields])

    def _parts(self, at: _Arguments, before: Expr) -> dict[str, Expr]:
        return {name: self._part(name, self._step(at, before)) for name in self._terms}

    def _totals(self, parts: dict[str, Expr]) -> list[Expr]:
        return [parts["source"], sum(part for name, part in parts.items() if name != "source")]

    def _densities(self, parts: dict[str, Expr]) -> tuple[Expr, list[Expr]]:
        """Return the sum of the built-in terms, which are convex, and a list of the user's."""
        model = sum((part for name, part in parts.items() if name not in self._own), ufl.zero())
        return model, [part for name, part in parts.items() if name in self._own]

    def _quadratic(self, *given: Expr) -> tuple[Expr, list[Expr]]:
        """Return the energy's part that is quadratic in a change of (θ, θ⁺∘φ), and that change.

        Unless it is `given`, the change is read from the images themselves.
        """
        changes = [ufl.variable(y) for y in given or map(_value, (self._before, self._pulled))]
        before, z = changes[0], defect(changes[0], changes[1], self._at.j, self._physics.model)

        def scaled(name: str, t: Expr) -> Expr:
            return self._part(name, self._step(self._at._replace(z=t * z), t * before))

        names = [name for name in self._terms if name != "source" or self._physics.is_quadratic]
        parts = [quadratic_part(partial(scaled, name), self._mesh) for name in names]
        if not self._physics.is_quadratic:
            for c, (aa, az, zz) in enumerate(self._source_curvatures()):
                parts.append(aa / 2 * before[c] ** 2 + az * before[c] * z[c] + zz / 2 * z[c] ** 2)
        return sum(part for part in parts if part is not None), changes

    def _source_curvatures(self) -> list[tuple[Expr, Expr, Expr]]:
        source, step = partial(self._part, "source"), self._step(self._at, self._before)
        return curvatures(source, step, self._constants["width"])

    def _rate(self, quantity: Expr, v: Expr, grad_v: Expr) -> Expr:
        """Return the derivative of `quantity` as u moves along v."""
        return _contract(ufl.diff(quantity, self._u), v) + _contract(
            ufl.diff(quantity, self._B), grad_v
        )

    def _curvature(self, w: Expr, grad_w: Expr, v: Expr, grad_v: Expr) -> Expr:
        """Return the second derivative with j and z linearised, which cannot be negative."""
        apart = _Arguments(*(ufl.variable(argument) for argument in _unlabelled(self._at)))
        # Negative mass would make the transport term concave.
        parts = self._parts(apart, ufl.as_vector([abs(c) for c in self._before]))
        total, law = ufl.zero(), parts["viscous"]
        if not self._physics.is_quadratic:
            del parts["source"]
            along_w, along_v = self._rate(self._at.z, w, grad_w), self._rate(self._at.z, v, grad_v)
            for c, (_, _, zz) in enumerate(self._source_curvatures()):
                total += zz * along_w[c] * along_v[c]
        model, own = self._densities(parts)
        damping = self._constants["damping"]
        if "viscous" in self._own:
            # The built-in law damps the step, since it is known to keep steps smooth.
            law = self._constants["viscous_factor"] * terms.viscous(self._step(apart, self._before))
            damping = (damping + _LEAST_DAMPING) * self._constants["viscous_strength"]
        model += damping * law
        for y, argument in zip(apart, self._at, strict=True):
            along_w, along_v = self._rate(argument, w, grad_w), self._rate(argument, v, grad_v)
            total += _contract(_contract(ufl.diff(ufl.diff(model, y), y), along_w), along_v)
            total += convex_curvature(sum(own, ufl.zero()), y, along_w, along_v)
        return total

    def _linear(
        self, nodal: list | None = None, pushed: list | None = None, scalars: list | None = None
    ) -> StepForm:
        """Test each list of integrands against its own space."""
        spaces = (self._nodal, self._at_points, self._per_cell)
        groups = [integrands or [] for integrands in (nodal, pushed, scalars)]
        elements = [space(len(g)) for space, g in zip(spaces, groups, strict=True) if g]
        test = ufl.TestFunction(self._space(*elements))
        integrand = sum(f * v for f, v in zip(itertools.chain(*groups), test, strict=True))
        return StepForm(integrand * self._dx, len(groups[0]), len(groups[1]), len(groups[2]))

    def _space(self, *elements: ufl.AbstractFiniteElement) -> ufl.FunctionSpace:
        mixed = basix.ufl.mixed_element(list(elements)) if len(elements) > 1 else elements[0]
        return ufl.FunctionSpace(self._mesh, mixed)

    def _nodal(self, width: int) -> ufl.AbstractFiniteElement:
        return basix.ufl.element("Lagrange", self._cell, 1, shape=(width,))

    def _per_cell(self, width: int) -> ufl.AbstractFiniteElement:
        return basix.ufl.element("DG", self._cell, 0, shape=(width,))

    def _at_points(self, width: int) -> ufl.AbstractFiniteElement:
        return basix.ufl.quadrature_element(
            self._cell, value_shape=(width,), points=self._points, weights=self._weights
        )


def _value(variable: Expr) -> Expr:
    return variable.expression()


def _unlabelled(at: _Arguments) -> _Arguments:
    """Return the same values, with u and B stripped of the labels that j and z depend on."""
    return at._replace(u=at.u.expression(), B=at.B.expression())


def _contract(tensor: Expr, factor: Expr) -> Expr:
    """Sum `tensor` times `factor` over the last indices of `tensor`."""
    summed = ufl.indices(len(factor.ufl_shape))
    if not summed:
        return tensor * factor
    kept = ufl.indices(len(tensor.ufl_shape) - len(summed))
    product = tensor[kept + summed] * factor[summed]
    return ufl.as_tensor(product, kept) if kept else product
