"""Take the pointwise step, which projects onto the paraboloid a + |b|²/2 ≤ 0 (section 6)."""

import numpy as np

from fem_transport._arrays import Floats
from fem_transport._solvers.benamou_brenier.growth import Growth
from fem_transport._solvers.benamou_brenier.penalties import Penalties

_MOST_NEWTON_STEPS = 200


def multiplier(
    alpha: Floats,
    kinetic: Floats,
    guess: Floats,
    penalties: Penalties,
    growing: tuple[Growth, Floats] | None = None,
) -> Floats:
    """Return the multiplier θ ≥ 0 of the projection of (α, β), where `kinetic` is |β|²/2.

    In the norm r_t a² + r_x |b|² the nearest point is a = α − θ/r_t, b = β / (1 + θ/r_x). Then
    a + |b|²/2 is falling and convex in θ, so Newton's method needs no safeguard but θ ≥ 0.
    Under the Fisher–Rao source, `growing` has H and the c of the two half steps at each point.
    """
    r_t, r_x = penalties
    theta = guess.flatten()
    alpha, kinetic = alpha.ravel(), kinetic.ravel()
    targets = growing[1].reshape(2, -1) if growing else None
    unsettled = np.arange(theta.size)
    for _ in range(_MOST_NEWTON_STEPS):
        old = theta[unsettled]
        shrink = r_x / (r_x + old)
        rest = kinetic * shrink * shrink
        excess, slope = alpha + rest - old / r_t, 1 / r_t + 2 / r_x * rest * shrink
        if growing and targets is not None:
            growth, c = growing[0], growing[0].nearest(targets[:, unsettled], old / r_x)
            excess += growth.value(c).mean(axis=0)
            slope += growth.fall(c, old / r_x).mean(axis=0) / r_x
        theta[unsettled] = new = np.maximum(old + excess / slope, 0)
        # The relative error that is left is about the square of this bound.
        again = np.flatnonzero(abs(new - old) * shrink > 1e-5 * r_x)
        if not again.size:
            break
        unsettled, alpha, kinetic = unsettled[again], alpha[again], kinetic[again]
    return theta.reshape(guess.shape)
