"""A path as particles that carry its two ends, from which frames are drawn with one resampling."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fem_transport._arrays import Floats
from fem_transport._domain import Grid
from fem_transport._particles.maps import interpolate, locate, settle, shifted, volumes
from fem_transport._particles.spline import Spline

_BATCH = 2**15  # particles at a time


class Costs(NamedTuple):
    """What decides a particle's masses between its ends, in the units of the images."""

    delta: float
    carries_mass: bool  # the transport model; metamorphosis carries intensities
    positive: bool


class Frame(NamedTuple):
    """An image (n, C), and the displacement (n, d) and source (n, C) of the step from it."""

    image: Floats
    motion: Floats
    source: Floats


@dataclass(frozen=True, eq=False)
class Motion:
    """Node X of the mesh is at X + shifts[k] at time k/K, and moves straight in between."""

    mesh: Grid
    shifts: Floats  # (K + 1, m, d)

    @property
    def steps(self) -> int:
        return len(self.shifts) - 1

    def carry(self, points: Floats, start: float, end: float) -> Floats:
        """Where the points (m, d) of time `start` are at time `end`."""
        return points if start == end else self.places(self.particles(points, start), end)

    def carry_volumes(self, points: Floats, start: float, end: float) -> tuple[Floats, Floats]:
        """The same, and the factor (m,) by which a small volume around each has grown."""
        particles = self.particles(points, start)
        before, after = (self.volumes(particles, time) for time in (start, end))
        return self.places(particles, end), after / before

    def particles(self, points: Floats, time: float) -> Floats:
        """Those that are at these points then."""
        shift = self._shift(time)
        return locate(self.mesh, shift, points) if shift.any() else points

    def places(self, particles: Floats, time: float) -> Floats:
        return particles + shifted(self.mesh, self._shift(time)[:, None], particles)[:, 0]

    def volumes(self, particles: Floats, time: float) -> Floats:
        return interpolate(self.mesh, volumes(self.mesh, self._shift(time)), particles)

    def follow(self, particles: Floats) -> tuple[Floats, Floats]:
        """Their shifts (m, K + 1, d) and volumes (m, K + 1) in all frames."""
        shifts, sizes = self._by_node
        return shifted(self.mesh, shifts, particles), interpolate(self.mesh, sizes, particles)

    @cached_property
    def _by_node(self) -> tuple[Floats, Floats]:
        sizes = np.stack([volumes(self.mesh, shift) for shift in self.shifts], axis=1)
        return np.ascontiguousarray(self.shifts.swapaxes(0, 1)), sizes

    def _shift(self, time: float) -> Floats:
        k, part = self._step_at(time)
        return (1 - part) * self.shifts[k] + part * self.shifts[k + 1]

    def _step_at(self, time: float) -> tuple[int, float]:
        position = round(time * self.steps, 12)  # undoes the rounding in (k/K)·K
        k = min(int(position), self.steps - 1)
        return k, position - k


@dataclass(frozen=True, eq=False)
class Path(Motion):
    """The motion, with the images (2, n, C) at its ends, on the pixel grid `raster`."""

    raster: Grid
    ends: Floats
    costs: Costs

    def image(self, time: float) -> Floats:
        """The nodal image (n, C) at any time."""
        return self.ends[int(time)].copy() if time in (0, 1) else self.frame(time).image

    def frame(self, time: float) -> Frame:
        """That image, with the step in which the time lies."""
        (k, part), pixels = self._step_at(time), self.raster.coordinates()
        particles = self.particles(pixels, time)
        now = self.volumes(particles, time)[:, None] if self.costs.carries_mass else None
        frame = Frame(np.empty_like(self.ends[0]), pixels, np.empty_like(self.ends[0]))
        for some in batches(len(pixels)):
            shifts, sizes = self.follow(particles[some])
            masses = np.zeros((*sizes.shape, self.ends.shape[-1]))
            for end, spline in zip((0, -1), self._splines, strict=True):
                masses[:, end] = spline(particles[some] + shifts[:, end])
            masses = _masses(shifts[:, None], sizes[:, None], masses[:, None], self.costs)[:, 0]
            gain = masses[:, k + 1] - masses[:, k]
            unit = 1 if now is None else now[some]
            frame.image[some] = (masses[:, k] + part * gain) / unit
            frame.motion[some] = shifts[:, k + 1] - shifts[:, k]
            frame.source[some] = gain / unit
        if time in (0, 1):
            frame.image[:] = self.ends[int(time)]
        return frame

    @cached_property
    def _splines(self) -> list[Spline]:
        return [Spline(self.raster, end) for end in self.ends]


def centre(
    motions: Sequence[Motion],
    raster: Grid,
    ends: Sequence[Floats],
    weights: Sequence[float],
    costs: Costs,
    trust: Sequence[Floats] | None,
) -> Floats:
    """The image (n, C) from which paths that start unmoved reach their `ends` most cheaply.

    `trust` (n,) is the weight of each end's pixels.
    """
    pixels, splines = raster.coordinates(), [Spline(raster, end) for end in ends]
    image = np.empty_like(ends[0])
    for some in batches(len(pixels)):
        followed = [motion.follow(pixels[some]) for motion in motions]
        shifts, sizes = (np.stack(each, axis=1) for each in zip(*followed, strict=True))
        masses = np.zeros((*sizes.shape, image.shape[-1]))
        shares = np.tile(np.array(weights, float), (len(sizes), 1))
        for path, spline in enumerate(splines):
            places = pixels[some] + shifts[:, path, -1]
            masses[:, path, -1] = spline(places)
            if trust is not None:
                shares[:, path] *= interpolate(raster, trust[path], places) + 1e-9
        image[some] = _masses(shifts, sizes, masses, costs, shares)[:, 0, 0]
    return image


def batches(count: int) -> Iterator[slice]:
    return (slice(start, start + _BATCH) for start in range(0, count, _BATCH))


def _masses(
    shifts: Floats, sizes: Floats, values: Floats, costs: Costs, shares: Floats | None = None
) -> Floats:
    """Along P paths: (m, P, K + 1, C), from the images' `values` at the ends."""
    if costs.carries_mass:
        steps = np.diff(shifts, axis=2)
        t, r = np.einsum("...a,...a", steps, steps), costs.delta * sizes[..., :-1]
        values = values * sizes[..., None]
    else:
        t, r = np.zeros_like(sizes[..., 1:]), costs.delta / sizes[..., :-1]
    positive = costs.positive and costs.carries_mass
    channels = np.moveaxis(values, -1, 0)
    return np.stack([settle(t, r, channel, positive, shares) for channel in channels], axis=-1)
