"""Hold the augmented Lagrangian's unknowns, and sweep over them (section 6 of the paper).

The density θ lives at the times k/K, and the potential p between them. A step has two halves,
one for the image at each of its ends: each has its own velocity b and carries the flux θb.
An inner image is the multiplier of a + |b|²/2 ≤ 0, with |b|² the mean over its two halves.
"""

import math
from collections.abc import Iterator
from copy import deepcopy
from typing import NamedTuple

import numpy as np

from fem_transport._arrays import Floats
from fem_transport._model.solution import Energy
from fem_transport._solvers.benamou_brenier.growth import Growth
from fem_transport._solvers.benamou_brenier.penalties import Penalties, balanced
from fem_transport._solvers.benamou_brenier.potential import Potential
from fem_transport._solvers.benamou_brenier.projection import multiplier
from fem_transport._solvers.benamou_brenier.strips import Strips

_RELAXATION = 1.8
# What is smaller than this share of the images' size counts as zero, so that every ratio is
# defined.
_NEGLIGIBLE = 1e-20


class Unknowns(NamedTuple):
    """These are the unknowns on a strip of m nodes."""

    theta: Floats  # (m, K + 1)
    a: Floats  # (m, K − 1), which tends to ∂ₜp
    b: Floats  # (2, S, m, K), which tends to the slopes of p in both halves

    @property
    def halves(self) -> Floats:
        """The density in each half of each step: (2, m, K)."""
        return np.stack([self.theta[:, :-1], self.theta[:, 1:]])

    def fields(self, prefix: str) -> Iterator[tuple[str, Floats]]:
        """Yield named views (m, ·) that cover the state."""
        yield f"{prefix}theta", self.theta
        yield f"{prefix}a", self.a
        for half, slope in np.ndindex(self.b.shape[:2]):
            yield f"{prefix}b_{half}_{slope}", self.b[half, slope]


class Measures(NamedTuple):
    """These numbers say what a sweep has reached. They are equal on all ranks."""

    energy: Energy
    primal: float  # (∂ₜp, ∇p) is this far from (a, b), relative to the energy.
    dual: float  # (θ, θb) misses the continuity equation by this relative amount.
    change: float  # The inner images have changed by this much.
    natural: Penalties  # With these penalties, both residuals would be equal.


class Lagrangian:
    """This is Benamou and Brenier's iteration, over-relaxed. Every method is collective."""

    def __init__(
        self, first: Floats, last: Floats, layout: Strips, potential: Potential, delta: float
    ) -> None:
        self._layout, self._potential, self._delta = layout, potential, delta
        _, count, self._steps = potential.slope_shape
        self._weights = potential.volumes[layout.nodes] / self._steps
        self._volume = float(potential.volumes.sum())
        self._brightness = float(max(first.max(), last.max())) or 1.0
        # The mean source is known. Kept out of p, it cannot drown the rest when δ is small.
        self._mean_source = float(potential.volumes @ (last - first)) / self._volume
        self._mean_source *= not potential.fisher_rao
        self._growth = Growth(delta, self._steps) if potential.fisher_rao else None

        blend = np.linspace(first[layout.nodes], last[layout.nodes], self._steps + 1, axis=1)
        self.state = Unknowns(
            np.ascontiguousarray(blend),
            np.zeros((count, self._steps - 1)),
            np.zeros((2, *potential.slope_shape)),
        )
        self.penalties = Penalties(delta + self._brightness, self._brightness)
        self._anchor = deepcopy(self.state)  # This is the state when the penalties last changed.
        self._p = np.zeros((count, self._steps))

    def fields(self) -> Iterator[tuple[str, Floats]]:
        """Yield named views (m, ·) of all that a checkpoint needs, besides the penalties."""
        yield "p", self._p
        yield from self.state.fields("")
        yield from self._anchor.fields("anchor_")

    def sources(self) -> Floats:
        """Return what each step adds: (m, K)."""
        if self._growth:
            rates = math.sqrt(self._delta) * self._growth.slope(self.state.b[:, -1])
            return (self.state.halves * rates).mean(axis=0) / self._steps
        return (self._delta * self._p + self._mean_source) / self._steps

    def velocities(self) -> Floats:
        """Return the velocity in the middle of each step: (m, K, d)."""
        return self._potential.vectors(self.state.b.mean(axis=0))

    def sweep(self) -> None:
        """Take the elliptic step and then the projection, which also gives the new multipliers."""
        self._project(*self._gaps())

    def measured_sweep(self) -> Measures:
        """Sweep, and also find the energies and the residuals."""
        gap_a, gap_b = self._gaps()
        self._potential.check()
        time_gap, space_gap = self._integrals(gap_a**2, _squares(gap_b))
        before = self.state.theta.copy()
        self._project(gap_a, gap_b)

        theta = self.state.halves
        transport, mass, size = self._integrals(theta * _squares(self.state.b), theta, theta**2)
        moved, p_squared = self._layout.total(
            float(np.sum((self.state.theta - before) ** 2)), self._potential.square()
        )
        inner_values = len(self._potential.volumes) * max(self._steps - 1, 1)
        varying = self._delta * p_squared
        source = varying + self._volume * self._mean_source * self._mean_source / self._delta
        if self._growth:
            moving, growing = _squares(self.state.b[:, :-1]), self._growth.cost(self.state.b[:, -1])
            transport, source = self._integrals(theta * moving, theta * growing)
            varying = source

        least = _NEGLIGIBLE * self._volume * self._brightness**2
        size += least
        scale = transport + varying + least / (self._delta + self._brightness)
        natural = Penalties(size / scale, size / (mass + least / self._brightness))
        time = math.sqrt(natural.time * time_gap / scale)
        space = math.sqrt(natural.space * space_gap / scale)
        r_t, r_x = self.penalties
        return Measures(
            energy=Energy(transport, source, 0.0),
            primal=math.hypot(time, space),
            dual=math.hypot(time * r_t / natural.time, space * r_x / natural.space),
            change=math.sqrt(moved / inner_values),
            natural=natural,
        )

    def restart(self, penalties: Penalties) -> None:
        """Go on from the present state with other penalties."""
        self.penalties, self._anchor = penalties, deepcopy(self.state)

    def balanced_penalties(self) -> Penalties:
        """Return the penalties that suit the way taken since the last restart."""
        new, old = self.state, self._anchor
        theta, a, flux, b = self._integrals(
            (new.theta - old.theta) ** 2,
            (new.a - old.a) ** 2,
            _squares(new.halves[:, None] * new.b - old.halves[:, None] * old.b),
            _squares(new.b - old.b),
        )
        r_t, r_x = self.penalties
        return Penalties(balanced(r_t, theta, a), balanced(r_x, flux, b))

    def _gaps(self) -> tuple[Floats, Floats]:
        """Solve for p, and return ∂ₜp − a and ∇p − b."""
        theta, a, b = self.state
        r_t, r_x = self.penalties
        density = theta.copy()
        density[:, 1:-1] -= r_t * a
        rate = self._steps * np.diff(density) - self._mean_source
        flux = np.einsum("hmk,hsmk->smk", (self.state.halves - r_x) / 2, b)
        if self._growth:
            flux[-1] = (self.state.halves * self._growth.slope(b[:, -1]) - r_x * b[:, -1]).mean(0)
        self._p, slopes = self._potential.solve(rate, flux, self.penalties)
        return self._steps * np.diff(self._p) - a, slopes - b

    def _project(self, gap_a: Floats, gap_b: Floats) -> None:
        """Update the state in place. This overwrites `gap_b`, the largest array of a sweep."""
        theta, a, b = self.state
        r_t, r_x = self.penalties
        inner = theta[:, 1:-1]
        a += inner / r_t + _RELAXATION * gap_a
        growth, c = self._growth, b[:, -1]
        moving = b[:, :-1] if growth else b
        moving *= (1 + self.state.halves / r_x)[:, None]
        if growth:
            c += self.state.halves / r_x * growth.slope(c)
        gap_b *= _RELAXATION
        b += gap_b
        early, late = _squares(moving)
        kinetic = (early[:, 1:] + late[:, :-1]) / 4
        growing = (growth, _around_inner_images(c)) if growth else None
        inner[:] = multiplier(a, kinetic, inner, self.penalties, growing)
        moving /= (1 + self.state.halves / r_x)[:, None]
        left = kinetic / (1 + inner / r_x) ** 2
        if growth:
            c[:] = growth.nearest(c, self.state.halves / r_x)
            left += growth.value(_around_inner_images(c)).mean(axis=0)
        # This is a − θ/r_t, without the rounding that a later, larger r_t would magnify.
        np.copyto(a, -left, where=inner > 0)

    def _integrals(self, *fields: Floats) -> list[float]:
        """Integrate fields (m, ·), or fields (2, m, K) of half steps, over space and time."""
        return self._layout.total(*(np.mean((self._weights @ f).sum(axis=-1)) for f in fields))


def _squares(b: Floats) -> Floats:
    """Return |b|² in each half of each step, as an array (2, m, K)."""
    return np.einsum("hsmk,hsmk->hmk", b, b)


def _around_inner_images(field: Floats) -> Floats:
    """Return a field (2, m, K) in the two half steps that meet at each inner image."""
    return np.stack([field[0, :, 1:], field[1, :, :-1]])
