"""Carry points, pictures and label maps from one time of a path to another."""

import os
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fem_transport._arrays import Floats
from fem_transport._errors import InputError, flag, note, warn
from fem_transport._fem.domain import Grid, Mesh
from fem_transport._io.formats.colours import has_ramp, plain_colours, without_palette
from fem_transport._io.formats.movies import is_movie
from fem_transport._io.formats.points import Columns, PointList, is_point_list, read_points
from fem_transport._io.geometry import Geometry
from fem_transport._io.inputs import InputOptions, Picture, Source, load_whole
from fem_transport._io.inputs.series import read_series
from fem_transport._io.inputs.slicing import cut, one_image, plane_at, squeezed
from fem_transport._io.inputs.vertex_values import from_space, to_space
from fem_transport._io.large_arrays import large_array, release
from fem_transport._io.placement import Placement
from fem_transport._results.look_up import LookUp, stored_fill
from fem_transport._results.placing import (
    covers,
    geometry_after,
    grown,
    layouts,
    to_domain,
    to_pixels,
)
from fem_transport._results.record import Record

_BATCH = 2**20  # This many pixels are carried at a time.


class Warp:
    """This is a path's deformation from time `start` to time `end`, in the pixels of the inputs."""

    def __init__(self, record: Record, start: float, end: float) -> None:
        self._record, self._flow, self._times = record, record.flow, (start, end)
        self._domain = record.domain
        first, second = record.placements
        if first.to_domain is None or second.to_domain is None:
            second = first
        self.source, self.target = (second if time == 1 else first for time in (start, end))

    def points_or_picture(
        self, source: Any, labels: bool, columns: Columns | None, fill: float | None
    ) -> NDArray[Any]:
        """Carry points or a picture, and return an array of the same kind."""
        if isinstance(source, str | os.PathLike) and is_point_list(source):
            return self.points(self.point_list(source, columns).points)
        if columns is not None:
            raise InputError(f"{flag('columns')} is for a file that lists points.")
        if not labels and (points := self._as_points(source)) is not None:
            rows = points.reshape(-1, self._domain.dimension)
            on_lattice = "origin" in self._record.run.options
            return (self.in_space(rows) if on_lattice else self.points(rows)).reshape(points.shape)
        picture = self.read(source)
        if labels:
            return self.picture(picture.as_labels(), labels, fill).array
        picture = plain_colours(picture)
        return self.picture(picture.as_floats(np.float64), labels, fill).array

    def point_list(self, file: str | os.PathLike[str], columns: Columns | None) -> PointList:
        """Read a file's points as pixels of the starting image, and warn of what is in doubt."""
        found = read_points(file, self.source, columns)
        for doubt in found.notes:
            warn(doubt)
        return found

    def points(self, pixels: Floats) -> Floats:
        """Return where points (m, d) go."""
        if not (abs(pixels) < 1e12).all():
            raise InputError("The coordinates of points must be finite numbers, in pixels.")
        return self._carry(pixels, self.source, self.target, *self._times)

    def in_space(self, points: Floats) -> Floats:
        """Return where points (m, d) go that are given in the x, y and z of a user's mesh."""
        if not np.isfinite(points).all():
            raise InputError("The coordinates of points must be finite numbers.")
        frame = self._domain, self._record.run.options.get("origin")
        moved = self._flow.carry(from_space(points, *frame), *self._times)
        return to_space(moved % self._domain.extent if self._domain.periodic else moved, *frame)

    def read(
        self, source: Source, cuts: list[str] | None = None, last_axis: str | None = None
    ) -> Picture:
        """Read a picture or a series as it is stored. By default it is sliced like the inputs."""
        stored, shape = self._record.run.options, self.source.shape
        options = InputOptions(
            slice=None if cuts == ["none"] else cuts or stored.get("slice"),
            last_axis=last_axis or stored.get("last_axis"),
        )
        is_film = isinstance(source, str | os.PathLike) and is_movie(Path(source))
        picture = (
            read_series([source], None, options).picture if is_film else load_whole(source, options)
        )
        planes = options.planes
        bare = not (planes or options.last_axis or picture.extras or picture.geometry.measured)
        if bare and picture.channels == 1 and picture.shape[:-1] == shape != picture.shape[1:]:
            picture = load_whole(source, replace(options, last_axis="channels"))
        if not cuts:
            spare = len(squeezed(picture).shape) - len(shape)
            planes = plane_at(picture, self.source.geometry, shape) or planes
            planes = planes if spare > 0 else ()
            if "T" in (picture.geometry.axes[axis : axis + 1] for axis, _ in planes):
                note(
                    f"One time of {picture.name} is carried, as in the solve. The command warp "
                    "carries all of them with --slice none."
                )
        whole = squeezed(cut(picture, planes))
        if whole.shape[1:] == shape != whole.shape[:-1] and not whole.geometry.measured:
            # Nothing but its shape says that a stack of arrays or of pages is a series.
            axes = "T" + whole.geometry.axes[1:]
            whole = replace(whole, geometry=replace(whole.geometry, axes=axes))
        return whole if self._series_axes(whole) else one_image(picture, planes)

    def picture(self, picture: Picture, labels: bool, fill: float | None = None) -> Picture:
        """Carry a picture in its own type. Its values move unchanged, and labels are never mixed.

        Each frame of a series is carried alike. `fill` is the value of what comes from outside.
        """
        if not labels and not has_ramp(picture):
            picture = without_palette(picture)
        picture, filling = (picture, None) if fill is None else stored_fill(picture, fill)
        if isinstance(self._domain, Mesh) and _is_nodal(picture, self._domain):
            origins = self._flow.carry(self._domain.points, *self._times[::-1])
            values = LookUp(self._domain, picture, labels, filling)(origins)
            return replace(picture, values=values, geometry=Geometry.of_array(1))

        first, series = picture, self._series_axes(picture)
        for axis in reversed(series):
            first = first.plane(axis, 0)
        before, after = layouts(first, self.source, self.target, self._domain)
        if before is after is not self.source and isinstance(self._domain, Grid):
            after = grown(before, self._domain, lambda x: self._flow.carry(x, *self._times))
            if labels and filling is None and not covers(before, self.source):
                # A label map that was cropped has only background around it.
                filling = np.zeros(1, picture.values.dtype)
        front = range(len(series))
        values = self._pulled(
            replace(first, values=np.moveaxis(picture.values, series, front)),
            before,
            after,
            labels,
            filling,
        )
        geometry = geometry_after(first, before, after, self.source, self.target)
        geometry = geometry.with_times_of(picture.geometry, series)
        return replace(picture, values=np.moveaxis(values, front, series), geometry=geometry)

    def _series_axes(self, picture: Picture) -> list[int]:
        """List the axes along which a picture has frames, unless the solve took them for space."""
        space = picture.geometry.space
        is_series = len(space) == self._domain.dimension
        return [axis for axis in range(len(picture.shape)) if is_series and axis not in space]

    def _as_points(self, source: Any) -> Floats | None:
        try:
            array = np.asarray(source)
        except ValueError:
            return None  # The reader of pictures explains a ragged list.
        is_list = array.ndim < 3 and (array.shape or (1,))[-1] == self._domain.dimension
        is_picture = array.ndim == 2 and array.shape in (self.source.shape, self._domain.shape)
        if is_list and not is_picture and array.dtype.kind in "iuf":
            return array.astype(float)
        return None

    def _carry(
        self, pixels: Floats, source: Placement, target: Placement, start: float, end: float
    ) -> Floats:
        points = self._flow.carry(to_domain(source, pixels), start, end)
        return to_pixels(target, points, self._domain)

    def _pulled(
        self,
        frames: Picture,
        before: Placement,
        after: Placement,
        labels: bool,
        fill: NDArray[Any] | None,
    ) -> NDArray[Any]:
        """Give each pixel of `after` the value at the place that it came from, in every frame."""
        old = Grid(before.shape, (1.0,) * self._domain.dimension, self._domain.periodic)
        counts, channels = frames.shape[: -old.dimension], frames.channels
        origins: Iterable[Floats] = (
            self._carry(pixels, after, before, *self._times[::-1])
            for pixels in _pixels(after.shape)
        )
        origins = list(origins) if counts else origins
        dtype = frames.values.dtype if labels else frames.quantised(np.empty(0)).dtype
        result = large_array((*counts, *after.shape, channels), dtype)
        for index in np.ndindex(counts):
            frame = replace(frames, values=frames.values[index])
            look_up, nodal = LookUp(old, frame, labels, fill), result[index].reshape(-1, channels)
            for number, points in enumerate(origins):
                nodal[number * _BATCH : (number + 1) * _BATCH] = look_up(points)
            if labels and channels == 1:
                self._restore_labels(frame.array, result[index][..., 0], before, after)
            release(frames.values)
            release(result)
        return result

    def _restore_labels(
        self, old: NDArray[Any], new: NDArray[Any], before: Placement, after: Placement
    ) -> None:
        """Give one pixel to each label that was squeezed between pixels but is still inside."""
        names, counts = np.unique(new, return_counts=True)
        lost = np.argwhere(~np.isin(old, names) & (old == old))  # NaN is no label.
        if not len(lost):
            return
        spare = dict(zip(names.tolist(), counts - 1, strict=True))
        landed = np.rint(self._carry(lost.astype(float), before, after, *self._times)).astype(int)
        inside = ((landed >= 0) & (landed < new.shape)).all(axis=1)
        lost_names, landed = old[tuple(lost[inside].T)], landed[inside]
        around = np.argwhere(np.ones((3,) * new.ndim)) - 1
        around = around[np.argsort(abs(around).sum(axis=1))]
        for name, first in zip(*np.unique(lost_names, return_index=True), strict=True):
            for pixel in map(tuple, np.clip(landed[first] + around, 0, np.array(new.shape) - 1)):
                if spare.get(new[pixel].item()):
                    spare[new[pixel].item()] -= 1
                    new[pixel] = name
                    break


def _pixels(shape: tuple[int, ...]) -> Iterator[Floats]:
    """Yield the indices (m, d) of all pixels, in batches."""
    grid = Grid(shape, (1.0,) * len(shape), periodic=False)
    for first in range(0, grid.node_count, _BATCH):
        yield grid.coordinates(np.arange(first, min(first + _BATCH, grid.node_count)))


def _is_nodal(picture: Picture, mesh: Mesh) -> bool:
    rows, *others = picture.shape
    return rows == mesh.node_count and len(others) < 2 and sum(others) <= 4
