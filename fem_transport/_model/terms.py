"""The three terms of a step's energy, each a pure function that returns a UFL integrand.

A step carries the image θ (`before`) to θ⁺ by φ = id + u. Images are vectors over the channels.
The terms take B = ∇u and j = det(I + B) − 1 in place of F and J, so that small deformations keep
their digits, and they are convex in u, B, j and z taken apart.
"""

import ufl
from ufl.core.expr import Expr


def dilation(B: Expr) -> Expr:
    """j = det(I + B) − 1, expanded in the invariants of B."""
    j = ufl.tr(B) + ufl.det(B)
    return j if B.ufl_shape == (2, 2) else j + ufl.tr(ufl.cofac(B))


def mass_defect(before: Expr, after: Expr, j: Expr) -> Expr:
    """z = J θ⁺∘φ − θ, where `after` is θ⁺∘φ."""
    return (1 + j) * after - before


def intensity_defect(before: Expr, after: Expr) -> Expr:
    """z = θ⁺∘φ − θ: metamorphosis moves intensities, not mass."""
    return after - before


def transport(u: Expr, before: Expr) -> Expr:
    """|u|² θ, averaged over the channels."""
    return ufl.dot(u, u) * sum(before) / len(before)


def source(z: Expr, delta: Expr) -> Expr:
    """z² / δ, averaged over the channels."""
    return ufl.dot(z, z) / (delta * len(z))


def viscous(B: Expr, j: Expr, gamma: Expr, lame_lambda: Expr, lame_mu: Expr) -> Expr:
    """γ W(F), with W = μ/2 (|F|² − d) + λ/4 (J² − 1) − (μ + λ/2) log J.

    The sum is arranged so that each part is of second order in B.
    """
    J = 1 + j
    shear = lame_mu * (ufl.inner(B, B) / 2 + (ufl.tr(B) - j))
    barrier = (lame_mu + lame_lambda / 2) * ((J - 1) - ufl.ln(J))
    return gamma * (shear + lame_lambda / 4 * j * j + barrier)
