"""One step's energy and its derivatives, as UFL forms on Q1 cells with Simpson's rule.

UFL cannot say θ⁺∘φ. Its value and gradient at the quadrature points are coefficients, filled in
by the pull-back, and derivatives with respect to them are pushed back by its transpose.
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
from fem_transport._model.calculus import convex_curvature, entries, quadratic_part, slopes
from fem_transport._model.user_terms import UserTerm

# The Gauss–Newton matrix takes γ times 1 + damping.
CONSTANTS = ("delta", "gamma", "lame_lambda", "lame_mu", "damping")
_SIMPSON = (1 / 6, 4 / 6, 1 / 6)
_VERTICES = (1 / 2, 0, 1 / 2)


@dataclass(frozen=True)
class StepForm:
    """A form, and the parts of its cell vector in their order."""

    form: ufl.Form
    nodal: int = 0  # components at each vertex
    pushed: int = 0  # components at each quadrature point, to be carried to the nodes of θ⁺
    scalars: int = 0  # plain integrals
    squared: bool = False  # push with squared shape functions: the diagonal of a matrix
    surveys: bool = False  # can tell of each cell how well its points see it
    reads_images: bool = True
    reads_direction: bool = False


class _Arguments(NamedTuple):
    """What the terms are convex in."""

    u: Expr
    B: Expr
    j: Expr
    z: Expr


class StepForms:
    """The forms of a model. Their one coefficient is (u, θ, θ⁺∘φ, ∇θ⁺∘φ, a direction for u)."""

    def __init__(
        self,
        dimension: int,
        channels: int,
        model: str,
        own: tuple[UserTerm, ...] = (),
        rule: tuple = _SIMPSON,
    ) -> None:
        self._d, self._channels, self._model = dimension, channels, model
        self._own = {term.name: term for term in own}
        self._terms = terms.terms_of(model, self._own)
        self._cell = "quadrilateral" if dimension == 2 else "hexahedron"
        self._points = np.array(list(itertools.product((0, 0.5, 1), repeat=dimension)))[:, ::-1]
        self._points = np.ascontiguousarray(self._points)
        self._weights = np.prod(list(itertools.product(rule, repeat=dimension)), axis=1)
        # A fixed number keeps the forms' signatures the same from one process to the next.
        self._mesh = ufl.Mesh(self._q1(dimension), ufl_id=0)
        self._dx = ufl.Measure(
            "dx",
            self._mesh,
            metadata={
                "quadrature_rule": "custom",
                "quadrature_points": self._points,
                "quadrature_weights": self._weights,
            },
        )
        self.constants = ufl.Constant(self._mesh, (len(CONSTANTS),), count=0)
        self.state = ufl.Coefficient(
            self._space(
                self._q1(dimension),
                self._q1(channels),
                self._at_points(channels),
                self._at_points(channels * dimension),
                self._q1(dimension),
            )
        )
        u, before, pulled, slope, self._direction = ufl.split(self.state)
        slope = ufl.as_matrix(
            [[slope[c * dimension + i] for i in range(dimension)] for c in range(channels)]
        )
        self._u, self._B = ufl.variable(u), ufl.variable(ufl.grad(u))
        self._before, self._pulled = ufl.variable(before), ufl.variable(pulled)
        # The last term is zero, and gives UFL the chain rule through θ⁺∘φ.
        after = self._pulled + slope * (self._u - u)
        j = terms.dilation(self._B)
        z = terms.defect(self._before, after, j, model)
        self._at = _Arguments(self._u, self._B, j, z)

    def energy(self) -> StepForm:
        """Each term's integral."""
        form = self._linear(scalars=list(self._parts(self._at, self._before).values()))
        return replace(form, surveys=True)

    def viscous_density(self) -> StepForm:
        """∫ γ W v, which is infinite at the vertices of a folded cell."""
        form = self._linear(nodal=[self._parts(self._at, self._before)["viscous"]])
        return replace(form, reads_images=False)

    def sources(self) -> StepForm:
        """z and 1 by the vertex rule: their ratio is z at a node, averaged over its cells."""
        forms = StepForms(self._d, self._channels, self._model, rule=_VERTICES)
        return forms._linear(nodal=[*forms._at.z, 1])

    def deformation_gradient(self) -> StepForm:
        """∂E/∂u, and E."""
        v, one = ufl.TestFunctions(self._space(self._q1(self._d), self._per_cell(1)))
        model, own = self._densities(self._parts(self._at, self._before))
        integrand = self._rate(model, v, ufl.grad(v)) + (model + sum(own)) * one[0]
        for density in own:
            for variable, change in (self._u, v), (self._B, ufl.grad(v)):
                integrand += sum(map(mul, slopes(density, variable), entries(change)))
        return StepForm(integrand * self._dx, nodal=self._d, scalars=1)

    def deformation_action(self) -> StepForm:
        """The Gauss–Newton matrix times the direction."""
        v, w = ufl.TestFunction(self._space(self._q1(self._d))), self._direction
        integrand = self._curvature(w, ufl.grad(w), v, ufl.grad(v))
        return StepForm(integrand * self._dx, nodal=self._d, reads_direction=True)

    def deformation_matrix(self) -> StepForm:
        """The Gauss–Newton matrix."""
        space = self._space(self._q1(self._d))
        v, w = ufl.TestFunction(space), ufl.TrialFunction(space)
        return StepForm(self._curvature(w, ufl.grad(w), v, ufl.grad(v)) * self._dx)

    def deformation_scales(self) -> StepForm:
        """For each component of u, how stiff E is against shifting it and against straining it."""
        axes = [ufl.as_vector(list(row)) for row in np.eye(self._d)]
        still, rigid = ufl.zero(self._d), ufl.zero(self._d, self._d)
        shifts = [self._curvature(e, rigid, e, rigid) for e in axes]
        strains = [
            sum(self._curvature(still, ufl.outer(e, f), still, ufl.outer(e, f)) for f in axes)
            for e in axes
        ]
        return self._linear(nodal=shifts + strains)

    def intensity_gradient(self) -> StepForm:
        """∂E/∂θ and ∂E/∂θ⁺, and E."""
        model, own = self._densities(self._parts(self._at, self._before))
        nodal, pushed = (
            list(sum((ufl.as_vector(slopes(f, image)) for f in own), ufl.diff(model, image)))
            for image in (self._before, self._pulled)
        )
        return self._linear(nodal, pushed, [model + sum(own)])

    def intensity_action(self) -> StepForm:
        """The Hessian in the images times (θ, θ⁺): the gradient of the quadratic terms."""
        density = self._quadratic()
        return self._linear(
            nodal=list(ufl.diff(density, self._before)),
            pushed=list(ufl.diff(density, self._pulled)),
        )

    def intensity_diagonal(self) -> StepForm:
        """The diagonal of that Hessian, which is the same for all channels."""
        density = self._quadratic()
        before, pulled = (
            ufl.diff(ufl.diff(density, image)[0], image)[0]
            for image in (self._before, self._pulled)
        )
        # On a parallelogram ∫ v² = (2/3)^d ∫ v.
        form = self._linear(nodal=[(2 / 3) ** self._d * before], pushed=[pulled])
        return replace(form, squared=True)

    def _step(self, at: _Arguments, before: Expr) -> terms.Step:
        *constants, _ = self.constants
        x = ufl.SpatialCoordinate(self._mesh)
        return terms.Step(x, at.u, at.B, at.j, before, at.z, *constants)

    def _parts(self, at: _Arguments, before: Expr) -> dict[str, Expr]:
        step = self._step(at, before)
        return {name: term(step) for name, term in self._terms.items()}

    def _densities(self, parts: dict[str, Expr]) -> tuple[Expr, list[Expr]]:
        """The sum of the model's terms, which are smooth and convex, and each of the user's."""
        model = sum(part for name, part in parts.items() if name not in self._own)
        return model, [parts[name] for name in self._own]

    def _quadratic(self) -> Expr:
        """The part of the energy that is quadratic in the images."""

        def scaled(term: terms.Term, t: Expr) -> Expr:
            return term(self._step(self._at._replace(z=t * self._at.z), t * self._before))

        return sum(quadratic_part(partial(scaled, f), self._mesh) for f in self._terms.values())

    def _rate(self, quantity: Expr, v: Expr, grad_v: Expr) -> Expr:
        """The derivative of `quantity` as u moves along v."""
        return _contract(ufl.diff(quantity, self._u), v) + _contract(
            ufl.diff(quantity, self._B), grad_v
        )

    def _curvature(self, w: Expr, grad_w: Expr, v: Expr, grad_v: Expr) -> Expr:
        """The second derivative with j and z linearised, which cannot be negative."""
        apart = _Arguments(*(ufl.variable(argument) for argument in _unlabelled(self._at)))
        # Negative mass would make the transport term concave.
        parts = self._parts(apart, ufl.as_vector([abs(c) for c in self._before]))
        model, own = self._densities(parts)
        model += self.constants[CONSTANTS.index("damping")] * parts["viscous"]
        total = ufl.zero()
        for y, argument in zip(apart, self._at, strict=True):
            along_w, along_v = self._rate(argument, w, grad_w), self._rate(argument, v, grad_v)
            total += _contract(_contract(ufl.diff(ufl.diff(model, y), y), along_w), along_v)
            total += convex_curvature(sum(own, ufl.zero()), y, along_w, along_v)
        return total

    def _linear(
        self, nodal: list | None = None, pushed: list | None = None, scalars: list | None = None
    ) -> StepForm:
        """Test each list of integrands against its own space."""
        spaces = (self._q1, self._at_points, self._per_cell)
        groups = [integrands or [] for integrands in (nodal, pushed, scalars)]
        elements = [space(len(g)) for space, g in zip(spaces, groups, strict=True) if g]
        test = ufl.TestFunction(self._space(*elements))
        integrand = sum(f * v for f, v in zip(itertools.chain(*groups), test, strict=True))
        return StepForm(integrand * self._dx, len(groups[0]), len(groups[1]), len(groups[2]))

    def _space(self, *elements: ufl.AbstractFiniteElement) -> ufl.FunctionSpace:
        mixed = basix.ufl.mixed_element(list(elements)) if len(elements) > 1 else elements[0]
        return ufl.FunctionSpace(self._mesh, mixed)

    def _q1(self, width: int) -> ufl.AbstractFiniteElement:
        return basix.ufl.element("Q", self._cell, 1, shape=(width,))

    def _per_cell(self, width: int) -> ufl.AbstractFiniteElement:
        return basix.ufl.element("DG", self._cell, 0, shape=(width,))

    def _at_points(self, width: int) -> ufl.AbstractFiniteElement:
        return basix.ufl.quadrature_element(
            self._cell, value_shape=(width,), points=self._points, weights=self._weights
        )


def _unlabelled(at: _Arguments) -> _Arguments:
    """The same values, with u and B stripped of the labels that j and z depend on."""
    return at._replace(u=at.u.expression(), B=at.B.expression())


def _contract(tensor: Expr, factor: Expr) -> Expr:
    """Sum `tensor` times `factor` over the last indices of `tensor`."""
    summed = ufl.indices(len(factor.ufl_shape))
    if not summed:
        return tensor * factor
    kept = ufl.indices(len(tensor.ufl_shape) - len(summed))
    product = tensor[kept + summed] * factor[summed]
    return ufl.as_tensor(product, kept) if kept else product
