"""A path as particles that carry its two ends, from which frames are drawn with one resampling."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fem_transport._arrays import Floats
from fem_transport._fem.domain import Grid
from fem_transport._fem.domain.sampling import sample
from fem_transport._fem.domain.spline import Spline
from fem_transport._fem.threads import in_threads
from fem_transport._paths.masses import Chain, Costs, cheapest_masses
from fem_transport._paths.motion import Motion, batches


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
        """The nodal image (n, C) at any time."""
        return self.ends[int(time)].copy() if time in (0, 1) else self.frame(time).image

    def frame(self, time: float) -> Frame:
        """That image, with the step in which the time lies."""
        (k, part), pixels = self.step_at(time), self.raster.coordinates()
        particles = self.particles(pixels, time)
        now = self.volumes(particles, time)[:, None] if self.costs.carries_mass else None
        frame = Frame(np.empty_like(self.ends[0]), pixels, np.empty_like(self.ends[0]))

        def draw(some: slice) -> None:
            shifts, chain = self.chain(particles[some])
            masses = cheapest_masses(Chain(*(each[:, None] for each in chain)), self.costs)[:, 0]
            gain = masses[:, k + 1] - masses[:, k]
            unit = 1 if now is None else now[some]
            frame.image[some] = (masses[:, k] + part * gain) / unit
            frame.motion[some] = shifts[:, k + 1] - shifts[:, k]
            frame.source[some] = gain / unit

        in_threads(draw, batches(len(pixels)))
        if time in (0, 1):
            frame.image[:] = self.ends[int(time)]
        return frame

    def chain(self, particles: Floats) -> tuple[Floats, Chain]:
        """The particles' shifts (m, K + 1, d), and what decides their masses between the ends."""
        (shifts, volumes), costs = self.follow(particles), self.costs
        masses = np.zeros((*volumes.shape, self.ends.shape[-1]))
        for end, spline in zip((-1, 0), self._splines[::-1], strict=False):
            masses[:, end] = spline(particles + shifts[:, end])
            masses[:, end] *= volumes[:, end, None] if costs.carries_mass else 1
        if self.rates is not None:
            t, r = np.moveaxis(sample(self.mesh, self.rates, particles), -1, 0)
        elif costs.carries_mass:
            steps = np.diff(shifts, axis=1)
            t, r = np.einsum("mka,mka->mk", steps, steps), costs.delta * volumes[:, :-1]
        else:
            t, r = np.zeros_like(volumes[:, 1:]), costs.delta / volumes[:, :-1]
        return shifts, Chain(t, r, masses)

    @cached_property
    def _splines(self) -> list[Spline]:
        return [Spline(self.raster, end) for end in self.ends]


def centre(
    paths: Sequence[ParticlePath], weights: Sequence[float], visibility: Sequence[Floats] | None
) -> Floats:
    """The image (n, C) from which paths that start unmoved reach their ends most cheaply.

    Each path holds only its last image. `visibility` (n,) is the weight of that image's pixels.
    """
    raster = paths[0].raster
    pixels, image = raster.coordinates(), np.empty_like(paths[0].ends[0])
    for some in batches(len(pixels)):
        shifts, chains = zip(*(path.chain(pixels[some]) for path in paths), strict=True)
        shares = np.tile(np.array(weights, float), (len(shifts[0]), 1))
        for index, seen in enumerate(visibility or ()):
            shares[:, index] *= sample(raster, seen, pixels[some] + shifts[index][:, -1]) + 1e-9
        star = Chain(*(np.stack(each, axis=1) for each in zip(*chains, strict=True)))
        image[some] = cheapest_masses(star, paths[0].costs, shares)[:, 0, 0]
    return image
