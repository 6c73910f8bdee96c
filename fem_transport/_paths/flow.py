"""A path on a fixed grid or mesh, whose flow is one motion after another."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from fem_transport._arrays import Floats
from fem_transport._fem.domain import Domain, Grid
from fem_transport._fem.domain.patches import Patches
from fem_transport._fem.domain.sampling import sample, stencil
from fem_transport._paths.motion import Motion, batches, crosses_walls, snapped
from fem_transport._paths.particles import ParticlePath

# A velocity field is followed in pieces that strain this little, so that none of them folds.
_PIECE_STRAIN = 0.5
_MOST_PIECES = 64

type Flow = GridPath | ParticlePath


class _OneStep(Motion):
    """The maps x + s u(x), for fractions s from 0 to 1."""

    extrapolates = False


@dataclass(frozen=True, eq=False)
class GridPath:
    """Moves points (m, d), in domain units, between any two times of a geodesic."""

    domain: Domain
    images: Floats  # (K + 1, n, C)
    motion: Floats  # (K, n, d)
    carries_mass: bool  # Metamorphosis carries values instead.
    has_velocities: bool = False  # `motion` holds velocities in the place of displacements.
    _steps: dict[int, tuple[Motion, int]] = field(default_factory=dict)
    _crossed: dict[int, tuple[Floats, Floats]] = field(default_factory=dict)

    def carry(self, points: Floats, start: float, end: float) -> Floats:
        """Return where the points of time `start` are at time `end`."""
        for step, first, last in self._legs(start, end):
            points = step.carry(points, first, last)
        return points

    def jacobian(self, points: Floats, start: float, end: float) -> Floats:
        """Return the determinant (m,) of that map.

        It is not positive if any step on the way folds.
        """
        size, unfolded = np.ones(len(points)), np.ones(len(points), bool)
        for step, first, last in self._legs(start, end):
            factor = step.jacobian(points, first, last)
            size, unfolded = size * abs(factor), unfolded & (factor > 0)
            points = step.carry(points, first, last)
        return np.where(unfolded, size, -size)

    def image(self, time: float) -> Floats:
        """Return the nodal image (n, C) at a time.

        Each particle's mass changes at a constant rate.
        """
        domain, steps = self.domain, len(self.motion)
        k, fraction = divmod(snapped(time * steps), 1)
        images = self.images[int(k) :]
        if fraction == 0:
            return images[0].copy()
        nodes, start, end = self._nodes, k / steps, (k + 1) / steps
        origins, shrunk = self.carry_mass(nodes, time, start)
        targets, grown = self.carry_mass(origins, start, end)
        frame = (1 - fraction) * sample(domain, images[0], origins)
        frame += fraction * grown[:, None] * sample(domain, images[1], targets)
        frame *= shrunk[:, None]
        if (patches := self._patches) is None:
            return frame
        ahead, behind = self._crossings(int(k))
        first = (1 - fraction) * patches.inside(ahead) * images[0]
        last = fraction * patches.inside(behind) * images[1]
        table = patches.gathered(self.carry(nodes, start, time), first)
        table += patches.gathered(self.carry(behind, start, time), last)
        return patches.project(frame, table, patches.inside(origins, targets))

    def balance(self, sources: Floats) -> None:
        """Project the sources (K, n, C) in place, so that they add up to the images' gains in mass.

        They are given as values at the nodes, which miss what a step squeezes between those.
        """
        if (patches := self._patches) is None:
            return
        for k, source in enumerate(sources):
            ahead, behind = self._crossings(k)
            table = patches.gathered(behind, self.images[k + 1])
            arriving = patches.project(self.images[k] + source, table, patches.inside(ahead))
            np.subtract(arriving, self.images[k], out=source)
            del self._steps[k]  # Together they would take twice the memory of the motion.

    def carry_mass(self, points: Floats, start: float, end: float) -> tuple[Floats, Floats]:
        """Return where the points go, and the factor (m,) that turns a density there into
        one here.
        """
        growth = np.ones(len(points))
        for step, first, last in self._legs(start, end):
            origins = step.particles(points, first)
            if self.carries_mass:
                growth *= step.volumes(origins, last) / step.volumes(origins, first)
            points = step.places(origins, last)
        return points, growth

    @cached_property
    def _nodes(self) -> Floats:
        return self.domain.coordinates()

    @cached_property
    def _patches(self) -> Patches | None:
        if not (self.carries_mass and isinstance(self.domain, Grid)):
            return None
        return Patches(self.domain, crosses_walls(self.domain, self.motion))

    def _crossings(self, k: int) -> tuple[Floats, Floats]:
        """Return where step k takes the nodes, and from where it brings them."""
        if k not in self._crossed:
            start, end = k / len(self.motion), (k + 1) / len(self.motion)
            self._crossed.clear()
            self._crossed[k] = (
                self.carry(self._nodes, start, end),
                self.carry(self._nodes, end, start),
            )
        return self._crossed[k]

    def _legs(self, start: float, end: float) -> Iterator[tuple[Motion, float, float]]:
        """Return the maps on the way, each with the fractions at which it is entered and left."""
        steps = len(self.motion)
        for k, enter, leave in _split(start * steps, end * steps):
            step, pieces = self._step(k)
            for _, first, last in _split(enter * pieces, leave * pieces):
                yield step, first, last

    def _step(self, k: int) -> tuple[Motion, int]:
        """Return the map of step k, and how many times it is applied."""
        if k not in self._steps:
            u, pieces = self.motion[k], 1
            if self.has_velocities:
                u, pieces = self._piece_of(u / len(self.motion))
            self._steps[k] = _OneStep(self.domain, np.stack([0 * u, u])), pieces
        return self._steps[k]

    def _piece_of(self, travel: Floats) -> tuple[Floats, int]:
        """Return the midpoint rule for a short piece of a velocity field's flow, and the pieces
        needed.
        """
        domain, centres = self.domain, self.domain.cell_centres()
        strain = max(
            np.linalg.norm(stencil(domain, centres[some]).gradients(travel), axis=(1, 2)).max()
            for some in batches(len(centres))
        )
        pieces = min(max(math.ceil(strain / _PIECE_STRAIN), 1), _MOST_PIECES)
        short = travel / pieces
        return sample(domain, short, domain.coordinates() + short / 2), pieces


def _split(start: float, end: float) -> Iterator[tuple[int, float, float]]:
    """Return the unit intervals from start to end, in either direction, with the
    fractions passed.
    """
    start, end = snapped(start), snapped(end)
    if start == end:
        return
    units = range(math.floor(min(start, end)), math.ceil(max(start, end)))
    for k in units if start < end else reversed(units):
        yield k, min(max(start - k, 0), 1), min(max(end - k, 0), 1)
