"""This module holds the terms of the energy. Each is a function from a `Step` to a UFL integrand.

A path of K steps has the energy K Σ ∫ (transport + source + viscous) dx, as in section 3 of the
paper. The keyword `terms` adds such functions to that sum, or replaces one of the three.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field

import ufl
from ufl.core.expr import Expr

__all__ = ["Step", "fisher_rao", "l1", "source", "transport", "viscous"]


@dataclass(frozen=True)
class Step:
    """A step carries an image θ to the next image θ⁺ by the map φ(x) = x + u(x).

    Every field is a UFL expression of the place x, at which the step begins. The components of a
    vector follow the array's axes, or a mesh's x, y and z. An image is a vector with one entry for
    each channel, even if it is grey, and is divided by the inputs' scale.

    Attributes:
        x: the place, in domain units or in those of the mesh.
        u: the step's displacement, which is the velocity divided by K.
        grad_u: its gradient, with `grad_u[i, k]` = ∂uᵢ/∂xₖ. The deformation gradient is
            F = I + `grad_u`.
        j: the change in volume, det F − 1. It stays accurate where the deformation is tiny.
        before: the image θ.
        z: what the source adds, J θ⁺∘φ − θ with J = det F. Under metamorphosis it is θ⁺∘φ − θ.
        delta: the parameter δ.
        gamma: the parameter γ.
        lame_lambda: the parameter λ.
        lame_mu: the parameter μ.
        coefficients: the values at x of the keyword `coefficients`, by name. Each is a scalar, or
            a vector if it was given with several channels.
    """

    x: Expr
    u: Expr
    grad_u: Expr
    j: Expr
    before: Expr
    z: Expr
    delta: Expr
    gamma: Expr
    lame_lambda: Expr
    lame_mu: Expr
    coefficients: Mapping[str, Expr] = field(default_factory=dict)

    @property
    def after(self) -> Expr:
        """The next image, pulled back to x. It equals `before + z`."""
        return self.before + self.z


def transport(step: Step) -> Expr:
    """Return |u|² θ, the cost of moving mass, averaged over the channels (section 3)."""
    return ufl.dot(step.u, step.u) * sum(step.before) / len(step.before)


def source(step: Step) -> Expr:
    """Return z² / δ, the cost of changing the mass, averaged over the channels (section 3)."""
    return ufl.dot(step.z, step.z) / (step.delta * len(step.z))


def viscous(step: Step) -> Expr:
    """Return γ W(F), the cost of deforming, where W is the Neo-Hookean law (section 3).

    The law is W = μ/2 (|F|² − d) + λ/4 (J² − 1) − (μ + λ/2) log J. The sum is arranged so that each
    part is of second order in ∇u, and none cancels another.
    """
    B, j, J = step.grad_u, step.j, 1 + step.j
    shear = step.lame_mu * (ufl.inner(B, B) / 2 + (ufl.tr(B) - j))
    barrier = (step.lame_mu + step.lame_lambda / 2) * ((J - 1) - ufl.ln(J))
    return step.gamma * (shear + step.lame_lambda / 4 * j * j + barrier)


def fisher_rao(step: Step) -> Expr:
    """Return 4 (√after − √before)² / δ, averaged over the channels.

    This is one step of the Fisher–Rao cost ∫∫ z² / (δ θ).
    """
    # Rounding can take a density of zero just below zero.
    a, b = ([ufl.sqrt(ufl.max_value(c, 0)) for c in each] for each in (step.before, step.after))
    return 4 * sum((y - x) ** 2 for x, y in zip(a, b, strict=True)) / (step.delta * len(a))


def l1(step: Step) -> Expr:
    """Return |z|, averaged over the channels. The source "l1" costs its squared integral over δ."""
    return sum(abs(z) for z in step.z) / len(step.z)
