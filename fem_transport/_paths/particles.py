"""A path as particles that carry its two ends, from which frames are drawn with one resampling."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import batched, product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fem_transport._arrays import Floats
from fem_transport._fem.crew import ALONE, Crew
from fem_transport._fem.domain import Grid
from fem_transport._fem.domain.patches import Patches
from fem_transport._fem.domain.sampling import sample
from fem_transport._fem.domain.spline import Spline
from fem_transport._fem.threads import in_threads, thread_count
from fem_transport._paths.masses import Carrier, Costs, central_masses
from fem_transport._paths.motion import Motion, batches, crosses_walls

_PRECISION = 1e-7  # A frame's pixels are traced to within this share of the domain's size.
_BATCH = 2**13  # The rates of all steps are worked on for so many particles at a time.


class _Parcels(NamedTuple):
    """The particles at an end's pixels, and that end's share (n, frames, C) of their masses.

    Both ends' parcels together are the path's mass, with every pixel counted once.
    """

    particles: Floats
    masses: Floats


@dataclass(frozen=True, eq=False)
class ParticlePath(Motion):
    """The motion, with the two images (n, C) at its ends, on the pixel grid `raster`.

    If a user's terms decide how a particle's mass changes, `rates` has the t and r of chain.h for
    each node of the mesh and each step. Each member of the `crew` draws its own rows of a frame.
    """

    mesh: Grid
    raster: Grid
    ends: Sequence[Floats]
    costs: Costs
    rates: Floats | None = None  # (m, K, 2)
    crew: Crew = ALONE

    def drawn_by(self, crew: Crew) -> "ParticlePath":
        """Return the same path for a crew, which makes its tables once. This is collective."""
        path = replace(self, crew=crew)
        makers = (partial(Spline, path.raster, image) for image in path.ends)
        facts, *splines = crew.shared(self._facts, *makers)
        vars(path).update(facts, _splines=splines)
        # Each member makes the mesh's tables for some rows, so none needs room for them all.
        slab = crew.slab(self.mesh)
        part = self._on_rows(slab.rimmed or range(2))
        volumes = [crew.joined(each[slab.own]) for each in part._nodal_volumes]
        vars(path).update(
            _nodal_volumes=volumes, _nodal_ends=crew.joined(part._nodal_ends[slab.own])
        )
        if self.rates is None:
            vars(path).update(_nodal_rates=crew.joined(part._nodal_rates[slab.own]))
        return path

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
        return self._patches.project(blend(masses), self.crew.sum(first + last), counted)

    def draw(self, steps: range) -> Iterator[tuple[Floats, Floats, Floats]]:
        """Yield this member's rows of each step's first image, its displacement and its source."""
        patches, width = self._patches, 2 * self.ends[0].shape[1]
        # Drawing a point compiles and fills the caches, which the threads then share.
        self._masses(np.zeros((1, self.mesh.dimension)), range(1))
        tables = np.zeros((len(steps), *patches.shape, width))

        def weigh(parcels: _Parcels, index: int) -> None:
            masses = parcels.masses[:, index : index + 2].reshape(-1, width)
            tables[index] += self._table(parcels.particles, masses, steps[index] / self.steps)

        def draw_step(k: int) -> tuple[Floats, Floats, Floats]:
            particles, masses, counted = self._seen(k / self.steps)
            motion = self.places(particles, (k + 1) / self.steps)
            motion -= self.places(particles, k / self.steps)
            self._hold_walls(motion)
            if self.costs.carries_mass:
                table = self.crew.sum(tables[k - steps.start])
                patches.project(masses.reshape(-1, width), table, counted)
            image = masses[:, 0] if k else self.ends[0][patches.nodes]
            return image, motion, masses[:, 1] - masses[:, 0]

        for end in (0, 1) if self.costs.carries_mass else ():
            frames = range(steps.start, steps.stop + 1)
            in_threads(partial(weigh, self._parcels(end, frames)), range(len(steps)))
        for some in batched(steps, thread_count() if self.crew is ALONE else 1):
            yield from in_threads(draw_step, some)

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
        pixels = self._patches.points[self._patches.own]
        k, particles = self.step_at(time)[0], self.particles(pixels, time, _PRECISION)
        masses, counted = self._masses(particles, range(k, k + 2))
        if self.costs.carries_mass:
            volumes = self.volumes(particles, time)
            for column in masses.reshape(-1, 2 * masses.shape[2]).T:
                column /= volumes  # Broadcasting over short rows is slower.
        return particles, masses, counted

    def _parcels(self, end: int, frames: range) -> _Parcels:
        particles = self.particles(self._patches.points, end, _PRECISION)
        masses, counted = self._masses(particles[self._patches.own], frames, end)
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
        carrier, values = self._carrier, self.ends[end or 0][self._patches.nodes]
        masses = np.empty((len(particles), len(frames), values.shape[1]))
        counted = np.empty((len(particles), 1))

        def fill(some: slice) -> None:
            own = None if end is None else (end, np.ascontiguousarray(values[some], float))
            places = carrier.fill(masses[some], frames.start, particles[some], own)
            # Beyond the mesh the motion is only a guess, whose squeezing must not brighten a frame.
            others = places if end is None else [places[1 - end]]
            counted[some] = self._patches.inside(particles[some], *others)

        in_threads(fill, batches(len(particles)))
        return masses, counted

    def _hold_walls(self, motion: Floats) -> None:
        """Where the mesh's wall stands still, rounding must not move the pixels on it."""
        pixels = motion.reshape(-1, *self.raster.shape[1:], self.mesh.dimension)
        nodes = self._patches.nodes
        for axis, side, still in self._still_walls if len(motion) else ():
            if axis or (nodes.stop == self.raster.node_count if side else nodes.start == 0):
                np.moveaxis(pixels, axis, 0)[side][..., still] = 0

    def _on_rows(self, rows: range) -> "ParticlePath":
        """Return the motion of some rows of the mesh, as if they were all."""
        mesh, shifts = self.mesh, self.shifts.reshape(self.steps + 1, self.mesh.shape[0], -1)
        if len(rows) == mesh.shape[0] and rows.start == 0:
            return replace(self)
        some = shifts.take(rows, axis=1, mode="wrap").reshape(len(shifts), -1, mesh.dimension)
        return replace(self, mesh=replace(mesh, shape=(len(rows), *mesh.shape[1:])), shifts=some)

    def _facts(self) -> dict[str, object]:
        """Return the small cached properties that take a pass over the whole mesh."""
        names = "_moves", "_outsides", "_still_walls", "_is_open"
        return {name: getattr(self, name) for name in names}

    @cached_property
    def _still_walls(self) -> list[tuple[int, int, NDArray[np.bool_]]]:
        """Each wall's axis and side, and the components in which it never moves."""
        d = self.mesh.dimension
        shifts = self.shifts.reshape(-1, *self.mesh.shape, d)
        walls = product(range(0 if self.mesh.periodic else d), (0, -1))
        return [(a, s, ~shifts.take(s, a + 1).reshape(-1, d).any(axis=0)) for a, s in walls]

    @cached_property
    def _carrier(self) -> Carrier:
        outside = self._outsides[[0, -1]]
        tables = self._nodal_ends, outside, self._nodal_rates
        return Carrier(self.mesh, self._splines, *tables, self.costs)

    @cached_property
    def _splines(self) -> list[Spline]:
        return [Spline(self.raster, end) for end in self.ends]

    @cached_property
    def _is_open(self) -> bool:
        return self.costs.carries_mass and crosses_walls(self.mesh, self.shifts)

    @cached_property
    def _patches(self) -> Patches:
        return Patches(self.raster, self._is_open, crew=self.crew)

    @cached_property
    def _both_parcels(self) -> list[_Parcels]:
        return [self._parcels(end, range(self.steps + 1)) for end in (0, 1)]

    @cached_property
    def _nodal_ends(self) -> Floats:
        """The first and the last shift and volume (m, 2, d + 1)."""
        ends = np.empty((self.mesh.node_count, 2, self.mesh.dimension + 1))
        for end in (0, -1):
            ends[:, end, :-1], ends[:, end, -1] = self.shifts[end], self._nodal_volumes[end]
        return ends

    @cached_property
    def _nodal_rates(self) -> Floats:
        """The t and r (m, K, 2) of chain.h."""
        if self.rates is not None:
            return np.ascontiguousarray(self.rates)
        costs, rates = self.costs, np.zeros((self.mesh.node_count, self.steps, 2))
        for some, k in product(batches(len(rates), _BATCH), range(self.steps)):
            (t, r), volumes = rates[some, k].T, self._nodal_volumes[k][some]
            if not costs.carries_mass:
                r[:] = costs.delta / volumes
            elif costs.source == "l1":
                r[:] = 1
            else:
                step = self.shifts[k + 1, some] - self.shifts[k, some]
                t[:] = np.einsum("md,md->m", step, step)
                r[:] = costs.delta / 4 if costs.source == "fisher-rao" else costs.delta * volumes
        return rates


def centre(
    paths: Sequence[ParticlePath], weights: Sequence[float], visibility: Sequence[Floats] | None
) -> Floats:
    """Return this member's rows of the image from which the paths reach their ends most cheaply.

    They share their first frame and their crew, and each holds only its last image. `visibility`
    (n,) is the weight of that image's pixels.
    """
    first, raster, costs = paths[0], paths[0].raster, paths[0].costs
    points, own, nodes = first._patches.points, first._patches.own, first._patches.nodes
    pixels, image = points[own], np.empty_like(first.ends[0][nodes])
    particles = first.particles(pixels, 0, _PRECISION)
    volumes = first.volumes(particles, 0)[:, None] if costs.carries_mass else 1
    carried = np.empty((len(paths), *image.shape))
    shares = np.outer(weights, np.ones(len(pixels)))
    for index, path in enumerate(paths):
        places, patches = path.places(particles, 1), path._patches
        carried[index] = path._splines[-1](places)
        if visibility:
            shares[index] *= sample(raster, visibility[index], places) + 1e-9
        if costs.carries_mass:
            carried[index] *= path.volumes(particles, 1)[:, None] / volumes
            parcels = path.particles(points, 1, _PRECISION)
            table = path._table(parcels, path.ends[-1][nodes] * patches.inside(parcels[own]), 0)
            patches.project(carried[index], path.crew.sum(table), patches.inside(particles, places))
    carried *= volumes
    for some in batches(len(pixels), _BATCH):
        rates = np.stack([sample(path.mesh, path._nodal_rates, particles[some]) for path in paths])
        image[some] = central_masses(
            rates, carried[:, some], shares[:, some], costs, raster.dimension
        )
    return image / volumes
