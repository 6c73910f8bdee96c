"""A result's frames at the size of its inputs, or at any other."""

from functools import cached_property

import numpy as np

from fem_transport._arrays import Floats
from fem_transport._errors import InputError, flag, warn
from fem_transport._fem.domain import Grid
from fem_transport._fem.domain.resampling import resample
from fem_transport._fem.domain.scan import covered_up
from fem_transport._fem.domain.spline import Spline
from fem_transport._fem.memory import memory_limit
from fem_transport._options.inputs import InputOptions
from fem_transport._paths.sharp import Carried, sharp_frame
from fem_transport._results.record import Record


class Renderer:
    """Draws the frames of one path of a geodesic or a barycentre, at one size.

    Attributes:
        grid: that of the frames, over the same box as the solve's.
    """

    def __init__(self, record: Record, path: int, size: int | str) -> None:
        if not isinstance(small := record.domain, Grid):
            raise InputError(f"A result on a mesh has no pixels, and takes no {flag('size')}.")
        self._record, self._small, self._index = record, small, path
        self._paths = [record.path(index) for index in range(len(record.energies))]
        last, size = int(not small.periodic), InputOptions(size=size).size or "full"
        shape = record.originals[0].stored.shape[:-1] if record.originals else small.shape
        if isinstance(size, int):
            cells = np.rint(small.extent / small.extent.max() * (size - last)).astype(int)
            shape = tuple(np.maximum(cells, 3 - 2 * last) + last)
        elif not record.originals and (
            lost := [p for p in record.placements if max(p.shape) > max(shape)]
        ):
            warn(
                f"The result does not hold {lost[0].name} at its own size. Solve it again for "
                "frames that are sharper than those of the solve."
            )
        self.grid = small.with_cells(np.subtract(shape, last))
        # Particles draw their frames with one resampling already.
        self._is_sharp = record.particles is not None and self.grid.shape == small.shape
        if 32 * record.ends.shape[-1] * self.grid.node_count > memory_limit():
            raise InputError(f"Frames of {flag('size', size)} do not fit in the memory.")

    def frame(self, time: float) -> Floats:
        """Return the mass (n, C) at a time from 0 to 1."""
        if time in (0, 1):
            return self._end(int(time))
        own, small = self._paths[self._index], self._small
        if self._is_sharp:
            return own.flow.image(time)
        parts = [
            Carried(own.flow, end, weight, picture)
            for end, weight, picture in zip((0, 1), (1 - time, time), self._pictures, strict=True)
        ]
        return sharp_frame(small, self.grid, time, own.flow.image(time), parts)

    @cached_property
    def _pictures(self) -> list[Spline]:
        return [Spline(self.grid, self._end(end)) for end in (0, 1)]

    def _end(self, end: int) -> Floats:
        if (weights := self._record.weights) is None:
            return self._input(end, self._record.ends[0, end])
        if end == 1:
            return self._input(self._index, self._record.ends[self._index, 1])
        if self._is_sharp:
            return self._paths[0].ends[0, 0]
        # A barycentre has no picture of its own, and takes its detail from all the inputs.
        parts = [self._part(index, weight) for index, weight in enumerate(weights) if weight]
        return sharp_frame(self._small, self.grid, 0, self._record.ends[0, 0], parts)

    def _part(self, index: int, weight: float) -> Carried:
        """Return an input's part in a barycentre, in which its masked pixels have no say."""
        path, seen = self._paths[index], self._record.visibility
        picture, visibility = self._input(index, path.ends[0, 1]), None
        if seen is not None:
            # A node that is partly masked has lost its own value, so it counts as hidden.
            visibility, large = (seen[index] > 1 - 1e-9).astype(float), self.grid
            hidden = (1 - seen[index]).reshape(*self._small.shape, 1)
            hidden = resample(hidden, large.shape, large.periodic)[..., 0] > 1e-9
            picture = covered_up(picture.reshape(*large.shape, -1), hidden).reshape(picture.shape)
        return Carried(path.flow, 1, weight, Spline(self.grid, picture), visibility)

    def _input(self, index: int, solved: Floats) -> Floats:
        originals = self._record.originals
        mass = originals[index].mass if originals else solved.reshape(*self._small.shape, -1).copy()
        mass = resample(mass, self.grid.shape, self.grid.periodic)
        shape = self.grid.node_count, solved.shape[1]
        mass = mass.reshape(shape[0], -1)
        return mass if mass.shape == shape else np.repeat(mass, shape[1], axis=1)
