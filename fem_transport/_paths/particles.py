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
from fem_transport._paths.masses import Costs, cheapest_masses
from fem_transport._paths.motion import Motion, batches


class Frame(NamedTuple):
    """An image (n, C), and the displacement (n, d) and source (n, C) of the step from it."""

    image: Floats
    motion: Floats
    source: Floats


@dataclass(frozen=True, eq=False)
class ParticlePath(Motion):
    """The motion, with the images (2, n, C) at its ends, on the pixel grid `raster`."""

    mesh: Grid
    raster: Grid
    ends: Floats
    costs: Costs

    def image(self, time: float) -> Floats:
        """The nodal image (n, C) at any time."""
        return self.ends[int(time)].copy() if time in (0, 1) else self.frame(time).image

    def frame(self, time: float) -> Frame:
        """That image, with the step in which the time lies."""
        (k, part), pixels = self.step_at(time), self.raster.coordinates()
        particles = self.particles(pixels, time)
        now = self.volumes(particles, time)[:, None] if self.costs.carries_mass else None
        frame = Frame(np.empty_like(self.ends[0]), pixels, np.empty_like(self.ends[0]))
        for some in batches(len(pixels)):
            shifts, sizes = self.follow(particles[some])
            masses = np.zeros((*sizes.shape, self.ends.shape[-1]))
            for end, spline in zip((0, -1), self._splines, strict=True):
                masses[:, end] = spline(particles[some] + shifts[:, end])
            masses = cheapest_masses(shifts[:, None], sizes[:, None], masses[:, None], self.costs)[
                :, 0
            ]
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
    visibility: Sequence[Floats] | None,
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
            if visibility is not None:
                shares[:, path] *= sample(raster, visibility[path], places) + 1e-9
        image[some] = cheapest_masses(shifts, sizes, masses, costs, shares)[:, 0, 0]
    return image
