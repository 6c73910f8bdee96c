"""The terms of a step's energy, each a pure function from a `Step` to a UFL integrand.

Every discretisation builds its forms from `terms_of`, so a new term is a function and a name here.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import ufl
from ufl.core.expr import Expr


@dataclass(frozen=True)
class Step:
    """A step carries the image θ to θ⁺ by φ = id + u. All fields are functions of the place x.

    Vectors follow the array's axes, and images are vectors over the channels. `grad_u` and `j`
    stand in for F and J so that small deformations keep their digits. The model's terms are convex
    in `u`, `grad_u`, `j` and `z` taken apart.
    """

    x: Expr
    u: Expr
    grad_u: Expr
    j: Expr  # det(I + ∇u) − 1
    before: Expr  # θ
    z: Expr  # what the source adds: see `defect`
    delta: Expr
    gamma: Expr
    lame_lambda: Expr
    lame_mu: Expr


type Term = Callable[[Step], Expr]


def dilation(B: Expr) -> Expr:
    """j = det(I + B) − 1, expanded in the invariants of B."""
    j = ufl.tr(B) + ufl.det(B)
    return j if B.ufl_shape == (2, 2) else j + ufl.tr(ufl.cofac(B))


def defect(before: Expr, after: Expr, j: Expr, model: str) -> Expr:
    """z = J θ⁺∘φ − θ, where `after` is θ⁺∘φ. Metamorphosis moves intensities, and has no J."""
    return (1 + j) * after - before if model == "transport" else after - before


def transport(step: Step) -> Expr:
    """|u|² θ, averaged over the channels."""
    return ufl.dot(step.u, step.u) * sum(step.before) / len(step.before)


def source(step: Step) -> Expr:
    """z² / δ, averaged over the channels."""
    return ufl.dot(step.z, step.z) / (step.delta * len(step.z))


def viscous(step: Step) -> Expr:
    """γ W(F), with W = μ/2 (|F|² − d) + λ/4 (J² − 1) − (μ + λ/2) log J.

    The sum is arranged so that each part is of second order in ∇u.
    """
    B, j, J = step.grad_u, step.j, 1 + step.j
    shear = step.lame_mu * (ufl.inner(B, B) / 2 + (ufl.tr(B) - j))
    barrier = (step.lame_mu + step.lame_lambda / 2) * ((J - 1) - ufl.ln(J))
    return step.gamma * (shear + step.lame_lambda / 4 * j * j + barrier)


def terms_of(model: str, own: Mapping[str, Term]) -> dict[str, Term]:
    """The terms of a model by name, and then the user's `own`."""
    terms: dict[str, Term] = {"transport": transport} if model == "transport" else {}
    return terms | {"source": source, "viscous": viscous} | dict(own)
