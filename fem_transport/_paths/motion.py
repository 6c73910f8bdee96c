"""How points move along a path. Between two stored times they move on straight lines."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fem_transport._arrays import Floats
from fem_transport._fem.domain import Domain, Grid
from fem_transport._fem.domain.sampling import (
    invert,
    least_determinants,
    mean_determinants,
    moved,
    sample,
    stencil,
)
from fem_transport._fem.threads import in_threads

_BATCH = 2**15  # So many points are worked on at a time.


@dataclass(frozen=True, eq=False)
class Motion:
    """Node X of the mesh is at X + shifts[k] at time k/K. The point X is called a particle."""

    mesh: Domain
    shifts: Floats  # (K + 1, m, d)

    #: Whether a shift goes on beyond the mesh with its mean gradient, which keeps the map
    #: one-to-one. Otherwise it takes the value at the nearest point of the mesh.
    extrapolates = True

    @property
    def steps(self) -> int:
        return len(self.shifts) - 1

    def carry(self, points: Floats, start: float, end: float) -> Floats:
        """Return where the points (m, d) of time `start` are at time `end`."""
        return points if start == end else self.places(self.particles(points, start), end)

    def jacobian(self, points: Floats, start: float, end: float) -> Floats:
        """Return the determinant (m,) of that map.

        It is not positive in or beside a folded cell.
        """
        particles = self.particles(points, start)
        before, after = (self._determinants(particles, time) for time in (start, end))
        ratio = abs(after) / np.maximum(abs(before), 1e-300)
        return np.where((before > 0) & (after > 0), ratio, -ratio)

    def particles(self, points: Floats, time: float, precision: float = 1e-11) -> Floats:
        """Return the particles that are at these points at that time."""
        if self._at(self._moves, time) == 0:
            return points
        found, shift = np.empty(points.shape), self.shift_at(time)
        outside = self._at(self._outsides, time)

        def find(some: slice) -> None:
            found[some] = invert(self.mesh, shift, points[some], outside, precision)

        in_threads(find, batches(len(points)))
        return found

    def places(self, particles: Floats, time: float) -> Floats:
        """Return where the particles are at that time."""
        return moved(self.mesh, self.shift_at(time), particles, self._at(self._outsides, time))

    def volumes(self, particles: Floats, time: float) -> Floats:
        """Return the volume (m,) around each particle, made smooth and positive for
        drawing frames.
        """
        k, part = self.step_at(time)
        ends = self._nodal_volumes[k : k + 2]
        if part in (0, 1):
            return sample(self.mesh, ends[int(part)], particles)
        # Half-way through a sharp turn, straight lines cross although neither end folds.
        nodal = np.maximum(mean_determinants(self.mesh, self.shift_at(time)), np.minimum(*ends) / 2)
        return sample(self.mesh, nodal, particles)

    def shift_at(self, time: float) -> Floats:
        """Return the shift (m, d) of the mesh's nodes."""
        return self._at(self.shifts, time)

    def step_at(self, time: float) -> tuple[int, float]:
        """Return the step in which a time lies, and the fraction of it that has passed."""
        position = snapped(time * self.steps)
        k = min(int(position), self.steps - 1)
        return k, position - k

    def _at(self, frames: Floats, time: float) -> Floats:
        k, part = self.step_at(time)
        if part in (0, 1):
            return frames[k + int(part)]
        return (1 - part) * frames[k] + part * frames[k + 1]

    @cached_property
    def _nodal_volumes(self) -> list[Floats]:
        return [mean_determinants(self.mesh, u).clip(1e-12) for u in self.shifts]

    @cached_property
    def _moves(self) -> Floats:
        """One for each frame in which a node has left its place, and zero for the others."""
        return np.array([u.any() for u in self.shifts], float)

    @cached_property
    def _outsides(self) -> Floats:
        return np.array([self._outside(u) for u in self.shifts])

    def _determinants(self, particles: Floats, time: float) -> Floats:
        """Return the mean over the cells nearby, or the least value if one of those cells folds."""
        shift = self.shift_at(time)
        values = sample(self.mesh, mean_determinants(self.mesh, shift), particles)
        if (least := least_determinants(self.mesh, shift)).min() <= 0:
            for some in batches(len(particles)):
                nodes, weights, _ = stencil(self.mesh, particles[some])
                nearby = np.where(weights > 1e-9, least[nodes], np.inf).min(axis=1)
                np.copyto(values[some], nearby, where=nearby <= 0)
        return values

    def _outside(self, shift: Floats) -> Floats:
        """Return the gradient (d, d) with which a shift (n, d) goes on beyond the mesh."""
        mesh, d = self.mesh, self.mesh.dimension
        if not (self.extrapolates and isinstance(mesh, Grid)) or mesh.periodic:
            return np.zeros((d, d))
        field = shift.reshape(*mesh.shape, d)
        rises = (field.take(-1, axis) - field.take(0, axis) for axis in range(d))
        return np.stack([rise.reshape(-1, d).mean(axis=0) for rise in rises], axis=-1) / mesh.extent


def crosses_walls(grid: Grid, shifts: Floats) -> bool:
    """Tell whether the shifts (F, n, d) take a node off its wall, so that mass can pass there."""
    fields = shifts.reshape(-1, *grid.shape, grid.dimension)
    walls = (fields[..., axis].take([0, -1], axis + 1) for axis in range(grid.dimension))
    return not grid.periodic and any(abs(wall).max() > 1e-9 for wall in walls)


def batches(count: int, size: int = _BATCH) -> Iterator[slice]:
    """Pieces of a long list of points, so that temporary arrays stay small."""
    return (slice(start, start + size) for start in range(0, count, size))


def snapped(position: float) -> float:
    """Undo the rounding in (k/K)·K."""
    return round(position) if math.isclose(position, round(position), abs_tol=1e-10) else position
