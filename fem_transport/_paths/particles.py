"""A path as particles that carry its two ends, from which frames are drawn with one resampling."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np

from fem_transport._arrays import Floats
from fem_transport._fem.domain import Grid
from fem_transport._fem.domain.sampling import sample
from fem_transport._fem.domain.spline import Spline
from fem_transport._fem.threads import in_threads
from fem_transport._paths.masses import Chain, Costs, cheapest_masses
from fem_transport._paths.motion import Motion, batches

_PRECISION = 1e-7  # A frame's pixels are traced to within this share of the domain's size.
_BATCH = 2**13  # The arrays of so many particles stay in the processor's cache.


class Frame(NamedTuple):
    """An image (n, C), and the displacement (n, d) and source (n, C) of the step from it."""

    image: Floats
    motion: Floats
    source: Floats


@dataclass(frozen=True, eq=False)
class ParticlePath(Motion):
    """The motion, with the images (2, n, C) at its ends, on the pixel grid `raster`.

    If a user's terms decide how a particle's mass changes, `rates` has the t and r of chain.h for
    each node of the mesh and each step.
    """

    mesh: Grid
    raster: Grid
    ends: Floats
    costs: Costs
    rates: Floats | None = None  # (m, K, 2)

    def image(self, time: float) -> Floats:
        """Return the nodal image (n, C) at any time."""
        return self.ends[int(time)].copy() if time in (0, 1) else self.frame(time).image

    def frame(self, time: float, into: Frame | None = None) -> Frame:
        """Return the image at a time, with the step in which that lies, in the arrays `into`."""
        (k, part), pixels = self.step_at(time), self._pixels
        particles = self.particles(pixels, time, _PRECISION)
        now = self.volumes(particles, time)[:, None] if self.costs.carries_mass else None
        frame = into or Frame(
            np.empty_like(self.ends[0]), pixels.copy(), np.empty_like(self.ends[0])
        )

        def draw(some: slice) -> None:
            shifts, chain = self.chain(particles[some])
            masses = cheapest_masses(Chain(*(each[:, None] for each in chain)), self.costs)[:, 0]
            unit = 1 if now is None else now[some]
            gain = np.divide(masses[:, k + 1] - masses[:, k], unit, out=frame.source[some])
            frame.image[some] = masses[:, k] / unit + part * gain if part else masses[:, k] / unit
            np.subtract(shifts[:, k + 1], shifts[:, k], out=frame.motion[some])

        in_threads(draw, batches(len(pixels), _BATCH))
        if time in (0, 1):
            frame.image[:] = self.ends[int(time)]
        self._hold_walls(frame.motion)
        return frame

    def carry_mass(self, points: Floats, start: float, end: float) -> tuple[Floats, Floats]:
        """Return where the points go, and the factor (m,) that turns a density there into
        one here.
        """
        particles = self.particles(points, start)
        before, after = (self.volumes(particles, time) for time in (start, end))
        growth = after / before if self.costs.carries_mass else np.ones(len(points))
        return self.places(particles, end), growth

    def chain(self, particles: Floats) -> tuple[Floats, Chain]:
        """Return the particles' shifts (m, K + 1, d), and what decides their masses between the
        ends.
        """
        (shifts, volumes), costs = self.follow(particles), self.costs
        masses = np.zeros((*volumes.shape, self.ends.shape[-1]))
        for end, spline in zip((-1, 0), self._splines[::-1], strict=False):
            masses[:, end] = spline(particles + shifts[:, end])
            masses[:, end] *= volumes[:, end, None] if costs.carries_mass else 1
        if self.rates is not None:
            t, r = np.moveaxis(sample(self.mesh, self.rates, particles), -1, 0)
        elif costs.source == "l1":
            t, r = np.zeros_like(volumes[:, 1:]), np.ones_like(volumes[:, 1:])
        elif costs.carries_mass:
            steps = shifts[:, 1:] - shifts[:, :-1]
            steps *= steps
            t, r = reduce(np.add, np.moveaxis(steps, -1, 0)), costs.delta * volumes[:, :-1]
            if costs.source == "fisher-rao":
                r[:] = costs.delta / 4
        else:
            t, r = np.zeros_like(volumes[:, 1:]), costs.delta / volumes[:, :-1]
        return shifts, Chain(t, r, masses)

    def _hold_walls(self, motion: Floats) -> None:
        """Where the mesh's wall stands still, rounding must not move the pixels on it."""
        shifts = self.shifts.reshape(-1, *self.mesh.shape, self.mesh.dimension)
        pixels = motion.reshape(*self.raster.shape, -1)
        for axis in range(0 if self.mesh.periodic else self.mesh.dimension):
            for side in (0, -1):
                wall = shifts.take(side, axis + 1).reshape(-1, self.mesh.dimension)
                np.moveaxis(pixels, axis, 0)[side][..., ~wall.any(axis=0)] = 0

    @cached_property
    def _pixels(self) -> Floats:
        return self.raster.coordinates()

    @cached_property
    def _splines(self) -> list[Spline]:
        return [Spline(self.raster, end) for end in self.ends]


def centre(
    paths: Sequence[ParticlePath], weights: Sequence[float], visibility: Sequence[Floats] | None
) -> Floats:
    """Return the image (n, C) from which the paths reach their ends most cheaply.

    They share their first frame, and each holds only its last image. `visibility` (n,) is the
    weight of that image's pixels.
    """
    first, raster = paths[0], paths[0].raster
    particles = first.particles(raster.coordinates(), 0, _PRECISION)
    image = np.empty_like(first.ends[0])
    for some in batches(len(particles)):
        shifts, chains = zip(*(path.chain(particles[some]) for path in paths), strict=True)
        shares = np.tile(np.array(weights, float), (len(shifts[0]), 1))
        for index, seen in enumerate(visibility or ()):
            shares[:, index] *= sample(raster, seen, particles[some] + shifts[index][:, -1]) + 1e-9
        star = Chain(*(np.stack(each, axis=1) for each in zip(*chains, strict=True)))
        image[some] = cheapest_masses(star, first.costs, shares)[:, 0, 0]
    return image / first.volumes(particles, 0)[:, None] if first.costs.carries_mass else image
