"""A path as particles that carry its two ends, from which frames are drawn with one resampling."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from fem_transport._arrays import Floats
from fem_transport._fem.domain import Grid
from fem_transport._fem.domain.patches import Patches
from fem_transport._fem.domain.sampling import sample
from fem_transport._fem.domain.spline import Spline
from fem_transport._fem.threads import in_threads
from fem_transport._paths.masses import Carrier, Costs, central_masses
from fem_transport._paths.motion import Motion, batches, crosses_walls

_PRECISION = 1e-7  # A frame's pixels are traced to within this share of the domain's size.
_BATCH = 2**13  # A barycentre holds the rates of all its paths for so many particles at a time.


class _Parcels(NamedTuple):
    """The particles (n, d) at an end's pixels, and that end's share (n, K + 1, C) of their masses.

    Both ends' parcels together are the path's mass, with every pixel counted once.
    """

    particles: Floats
    masses: Floats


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
        if time in (0, 1):
            return self.ends[int(time)].copy()
        k, part = self.step_at(time)

        def blend(masses: Floats) -> Floats:
            return (1 - part) * masses[:, 0] + part * masses[:, 1]

        _, masses, counted = self._seen(time)
        if not self.costs.carries_mass:
            return blend(masses)
        first, last = in_threads(
            lambda each: self._table(each.particles, blend(each.masses[:, k : k + 2]), time),
            self._both_parcels,
        )
        return self._patches.project(blend(masses), first + last, counted)

    def draw(self, images: Floats, motion: Floats, sources: Floats) -> None:
        """Fill in the images (K + 1, n, C), and the displacements and sources of the steps."""
        steps, count = self.steps, self.raster.node_count
        # Drawing a point compiles and fills the caches, which the threads then share.
        self._masses(self._pixels[:1], range(1))
        tables = np.zeros((steps, *self._patches.shape, 2 * self.ends.shape[-1]))

        def weigh(parcels: _Parcels, k: int) -> None:
            masses = parcels.masses[:, k : k + 2].reshape(count, -1)
            tables[k] += self._table(parcels.particles, masses, k / steps)

        def draw_step(k: int) -> None:
            particles, masses, counted = self._seen(k / steps)
            if self.costs.carries_mass:
                self._patches.project(masses.reshape(count, -1), tables[k], counted)
            images[k] = masses[:, 0]
            np.subtract(masses[:, 1], masses[:, 0], out=sources[k])
            step = self.shifts[k + 1] - self.shifts[k]
            np.subtract(self._moved(step, particles), particles, out=motion[k])
            self._hold_walls(motion[k])

        for end in (0, 1) if self.costs.carries_mass else ():
            in_threads(partial(weigh, self._parcels(end)), range(steps))
        in_threads(draw_step, range(steps))
        images[0], images[-1] = self.ends

    def carry_mass(self, points: Floats, start: float, end: float) -> tuple[Floats, Floats]:
        """Return where the points go, and the factor (m,) that turns a density there into
        one here.
        """
        particles = self.particles(points, start)
        before, after = (self.volumes(particles, time) for time in (start, end))
        growth = after / before if self.costs.carries_mass else np.ones(len(points))
        return self.places(particles, end), growth

    def _seen(self, time: float) -> tuple[Floats, Floats, Floats]:
        """Return the particles at the pixels, their densities (n, 2, C) and how far they count.

        The densities are those of the masses before and after the step in which the time lies.
        """
        k, particles = self.step_at(time)[0], self.particles(self._pixels, time, _PRECISION)
        masses, counted = self._masses(particles, range(k, k + 2))
        if self.costs.carries_mass:
            volumes = self.volumes(particles, time)
            for column in masses.reshape(len(volumes), -1).T:  # Broadcasting short rows is slower.
                column /= volumes
        return particles, masses, counted

    def _parcels(self, end: int) -> _Parcels:
        particles = self.particles(self._pixels, end, _PRECISION)
        masses, counted = self._masses(particles, range(self.steps + 1), end)
        if self._patches.is_open:
            masses *= counted[..., None]
        return _Parcels(particles, masses)

    def _table(self, particles: Floats, masses: Floats, time: float) -> Floats:
        return self._patches.gathered(self.places(particles, time), masses)

    def _masses(
        self, particles: Floats, frames: range, end: int | None = None
    ) -> tuple[Floats, Floats]:
        """Return the particles' masses (n, frames, C), and how far they count (n, 1).

        The particles at the pixels of an `end` get its share of the masses.
        """
        carrier, masses = (
            self._carrier,
            np.empty((len(particles), len(frames), self.ends.shape[-1])),
        )
        counted = np.empty((len(particles), 1))

        def fill(some: slice) -> None:
            own = None if end is None else (end, np.ascontiguousarray(self.ends[end, some], float))
            places = carrier.fill(masses[some], frames.start, particles[some], own)
            # Beyond the mesh the motion is only a guess, whose squeezing must not brighten a frame.
            others = places if end is None else [places[1 - end]]
            counted[some] = self._patches.inside(particles[some], *others)

        in_threads(fill, batches(len(particles)))
        return masses, counted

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
    def _carrier(self) -> Carrier:
        shifts, volumes = self.shifts[[0, -1]].swapaxes(0, 1), self._nodal_volumes[:, [0, -1], None]
        ends = np.ascontiguousarray(np.concatenate([shifts, volumes], axis=-1))
        outside = np.array([self._outside(self.shifts[end]) for end in (0, -1)])
        splines = [Spline(self.raster, end) for end in self.ends]
        return Carrier(self.mesh, splines, ends, outside, self._nodal_rates, self.costs)

    @cached_property
    def _patches(self) -> Patches:
        is_open = self.costs.carries_mass and crosses_walls(self.mesh, self.shifts)
        return Patches(self.raster, is_open)

    @cached_property
    def _both_parcels(self) -> list[_Parcels]:
        return [self._parcels(end) for end in (0, 1)]

    @cached_property
    def _nodal_rates(self) -> Floats:
        """The t and r (m, K, 2) of chain.h."""
        if self.rates is not None:
            return np.ascontiguousarray(self.rates)
        costs, volumes = self.costs, self._nodal_volumes[:, :-1]
        t, r = np.zeros_like(volumes), np.ones_like(volumes)
        if not costs.carries_mass:
            r = costs.delta / volumes
        elif costs.source != "l1":
            t = np.square(np.diff(self.shifts, axis=0)).sum(axis=-1).T
            r *= costs.delta / 4 if costs.source == "fisher-rao" else costs.delta * volumes
        return np.ascontiguousarray(np.stack([t, r], axis=-1))


def centre(
    paths: Sequence[ParticlePath], weights: Sequence[float], visibility: Sequence[Floats] | None
) -> Floats:
    """Return the image (n, C) from which the paths reach their ends most cheaply.

    They share their first frame, and each holds only its last image. `visibility` (n,) is the
    weight of that image's pixels.
    """
    first, raster, costs = paths[0], paths[0].raster, paths[0].costs
    pixels, image = raster.coordinates(), np.empty_like(first.ends[0])
    particles = first.particles(pixels, 0, _PRECISION)
    volumes = first.volumes(particles, 0)[:, None] if costs.carries_mass else 1
    carried = np.empty((len(paths), *image.shape))
    shares = np.outer(weights, np.ones(len(pixels)))
    for index, path in enumerate(paths):
        places, patches = path.places(particles, 1), path._patches
        carried[index] = Spline(raster, path.ends[-1])(places)
        if visibility:
            shares[index] *= sample(raster, visibility[index], places) + 1e-9
        if costs.carries_mass:
            carried[index] *= path.volumes(particles, 1)[:, None] / volumes
            parcels = path.particles(pixels, 1, _PRECISION)
            table = path._table(parcels, path.ends[-1] * patches.inside(parcels), 0)
            patches.project(carried[index], table, patches.inside(particles, places))
    carried *= volumes
    for some in batches(len(pixels), _BATCH):
        rates = np.stack([sample(path.mesh, path._nodal_rates, particles[some]) for path in paths])
        image[some] = central_masses(
            rates, carried[:, some], shares[:, some], costs, raster.dimension
        )
    return image / volumes
