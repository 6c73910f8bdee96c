"""Smooth a source that is not quadratic, so that Newton's method can take it."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import ufl
from ufl.core.expr import Expr

from fem_transport import terms
from fem_transport._model.problem import Problem
from fem_transport._model.step import Term
from fem_transport.terms import Step

# Fisher–Rao and a user's source raise the densities by this share of the brightest value. A coarse
# level is smoothed more, which makes it quicker. On the finest grid the lift shows in the frames.
_LIFT = {"coarse grid": 1e-3, "finest grid": 1e-5, "coarse particles": 2e-2}
# The finest particles are lifted by this share of the mean value. That spares a small object on
# black, and tames the forces in a photograph's shadows. Their masses are found anew without it.
_LIFT_OF_THE_MEAN = 0.02
# L¹ rounds |z| off over this share of a cross-fade's mean |z|.
_ROUNDING = {
    "coarse grid": 0.2,
    "finest grid": 0.05,
    "coarse particles": 0.1,
    "finest particles": 0.03,
}


class Smoothing(NamedTuple):
    """This says how a descent smooths such a source. The defaults leave it unchanged.

    Attributes:
        width: the size of the densities over which it is smoothed.
        slope_at_zero: that of the rounded |z|. It is the share of the change that is net growth.
            An even rounding would reward spreading the growth thinly, and so motion for nothing.
    """

    width: float = 0.0
    slope_at_zero: float = 0.0


def smoothing_for(problem: Problem, source: str, stage: str) -> Smoothing:
    """Return the smoothing that suits the images. The stage is a key of `_ROUNDING`."""
    if source != "l1":
        if stage in _LIFT:
            return Smoothing(_LIFT[stage] * problem.peak)
        mean = max(float(image.mean()) for image in (problem.first, *problem.ends))
        return Smoothing(_LIFT_OF_THE_MEAN * abs(mean) + 1e-9 * problem.peak)
    changes = np.subtract(problem.ends, problem.first)
    size = float(abs(changes).mean()) + 1e-9 * problem.peak
    growth = 0.0 if problem.start is None else float(changes.mean())
    return Smoothing(_ROUNDING[stage] * size / problem.steps, growth / size)


def lifted(step: Step, width: Expr) -> Step:
    """Raise both densities a little, because Fisher–Rao has no derivative in vacuum."""
    return replace(step, before=ufl.as_vector([c + width for c in step.before]))


def linearised_l1(step: Step, size: Expr, width: Expr, slope_at_zero: Expr) -> Expr:
    """Return an integrand with the derivative of (∫ |z|)² / δ, where ∫ |z| equals `size`.

    |z| has no derivative at zero, so Huber's function stands for it.
    """
    shifted = [abs(z + slope_at_zero * width) for z in step.z]
    inner = [ufl.min_value(y, width) for y in shifted]
    huber = [y - m + m * m / (2 * width + 1e-100) for y, m in zip(shifted, inner, strict=True)]
    rounded = terms.l1(replace(step, z=ufl.as_vector(huber))) - slope_at_zero**2 * width / 2
    return 2 * size / step.delta * rounded


def curvatures(source: Term, step: Step, width: Expr) -> list[tuple[Expr, Expr, Expr]]:
    """Return each channel's second derivatives of the source by (θ, θ), (θ, z) and (z, z).

    The last is at least the slope over z. That is the curvature of the parabola which lies above a
    source like |z|, where the true one is zero and Newton's step would have no end.
    """
    before, z = ([ufl.variable(c) for c in image] for image in (step.before, step.z))
    value = source(replace(step, before=ufl.as_vector(before), z=ufl.as_vector(z)))
    away = [ufl.variable(ufl.conditional(abs(c) > 2 * width, c, 2 * width)) for c in step.z]
    far = source(replace(step, z=ufl.as_vector(away)))
    return [
        (
            ufl.diff(ufl.diff(value, a), a),
            ufl.diff(ufl.diff(value, a), c),
            ufl.max_value(ufl.diff(ufl.diff(value, c), c), abs(ufl.diff(far, y) / y)),
        )
        for a, c, y in zip(before, z, away, strict=True)
    ]
