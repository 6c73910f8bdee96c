"""What makes a source that is not quadratic fit for Newton's method."""

from dataclasses import replace

import ufl
from ufl.core.expr import Expr

from fem_transport import terms
from fem_transport._model.step import Term
from fem_transport.terms import Step


def lifted(step: Step, smoothing: Expr) -> Step:
    """The step with both densities raised a little. Fisher–Rao has no derivative in vacuum."""
    return replace(step, before=ufl.as_vector([c + smoothing for c in step.before]))


def rounded_off(step: Step, smoothing: Expr) -> Step:
    """The step with Huber's function of z in the place of z. |z| has no derivative at zero."""
    inner = [ufl.min_value(abs(z), smoothing) for z in step.z]
    parts = zip(step.z, inner, strict=True)
    huber = [abs(z) - m + m * m / (2 * smoothing + 1e-100) for z, m in parts]
    return replace(step, z=ufl.as_vector(huber))


def linearised_l1(step: Step, size: Expr) -> Expr:
    """An integrand with the derivative of (∫ |z|)² / δ, where that integral equals `size`."""
    return 2 * size / step.delta * terms.l1(step)


def curvatures(source: Term, step: Step, smoothing: Expr) -> list[tuple[Expr, Expr, Expr]]:
    """For each channel, the source's second derivatives by (θ, θ), (θ, z) and (z, z).

    The last is at least the slope over z. That is the curvature of the parabola which lies above a
    source like |z|, where the true one is zero and Newton's step would have no end.
    """
    before, z = ([ufl.variable(c) for c in image] for image in (step.before, step.z))
    value = source(replace(step, before=ufl.as_vector(before), z=ufl.as_vector(z)))
    away = [ufl.variable(ufl.conditional(abs(c) > smoothing, c, smoothing)) for c in step.z]
    far = source(replace(step, z=ufl.as_vector(away)))
    return [
        (
            ufl.diff(ufl.diff(value, a), a),
            ufl.diff(ufl.diff(value, a), c),
            ufl.max_value(ufl.diff(ufl.diff(value, c), c), abs(ufl.diff(far, y) / y)),
        )
        for a, c, y in zip(before, z, away, strict=True)
    ]
