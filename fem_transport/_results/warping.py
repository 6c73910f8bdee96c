"""Carry points, pictures and label maps from one time of a path to another."""

import os
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fem_transport._arrays import Floats
from fem_transport._errors import InputError, flag, warn
from fem_transport._fem.domain import Domain, Grid, QuadMesh
from fem_transport._fem.domain.sampling import stencil
from fem_transport._io.formats.colours import has_ramp, plain_colours, without_palette
from fem_transport._io.formats.points import Columns, PointList, is_point_list, read_points
from fem_transport._io.geometry import Geometry
from fem_transport._io.inputs import InputOptions, Picture, Source, load_whole
from fem_transport._io.inputs.slicing import one_image, plane_at, squeezed
from fem_transport._io.placement import Placement
from fem_transport._paths.motion import batches
from fem_transport._results.placing import geometry_after, layouts, to_domain, to_pixels
from fem_transport._results.record import Record

_BATCH = 2**20  # pixels carried at a time


class Warp:
    """The deformation from `start` to `end`, in the pixels of the inputs."""

    def __init__(self, record: Record, start: float, end: float) -> None:
        self._record, self._flow, self._times = record, record.flow, (start, end)
        self._domain = record.domain
        first, second = record.placements
        if first.to_domain is None or second.to_domain is None:
            second = first
        self.source, self.target = (second if time == 1 else first for time in (start, end))

    def anything(
        self, source: Any, labels: bool, columns: Columns | None, fill: float | None
    ) -> NDArray[Any]:
        """Tell points from a picture, and return an array of the same kind."""
        if isinstance(source, str | os.PathLike) and is_point_list(source):
            return self.points(self.point_list(source, columns).points)
        if columns is not None:
            raise InputError(f"{flag('columns')} is for a file that lists points.")
        if not labels and (points := self._as_points(source)) is not None:
            return self.points(points.reshape(-1, self._domain.dimension)).reshape(points.shape)
        picture = self.read(source)
        if labels:
            return self.picture(picture.as_labels(), labels, fill).array
        picture = plain_colours(picture)
        return self.picture(picture.as_floats(np.float64), labels, fill).array

    def point_list(self, file: str | os.PathLike[str], columns: Columns | None) -> PointList:
        """Read a file's points as pixels of the start, and warn of what is in doubt."""
        found = read_points(file, self.source, columns)
        for note in found.notes:
            warn(note)
        return found

    def points(self, pixels: Floats) -> Floats:
        """Return where points (m, d) go."""
        if not (abs(pixels) < 1e12).all():
            raise InputError("The coordinates of points must be finite numbers, in pixels.")
        return self._carry(pixels, self.source, self.target, *self._times)

    def all_pixels(self) -> Floats:
        """Return where each pixel of the start goes, as an array (*shape, d)."""
        landed = [self.points(pixels) for pixels in _pixels(self.source.shape)]
        return np.concatenate(landed).reshape(*self.source.shape, -1)

    def read(
        self, source: Source, cuts: list[str] | None = None, last_axis: str | None = None
    ) -> Picture:
        """Read a picture as it is stored. By default it is cut and read like the inputs."""
        stored = self._record.run.options
        options = InputOptions(
            slice=cuts or stored.get("slice"), last_axis=last_axis or stored.get("last_axis")
        )
        picture, planes = load_whole(source, options), options.planes
        shape = self.source.shape
        unexplained = not (
            planes or options.last_axis or picture.extras or picture.geometry.measured
        )
        if (
            unexplained
            and picture.channels == 1
            and picture.shape[:-1] == shape != picture.shape[1:]
        ):
            picture = load_whole(source, replace(options, last_axis="channels"))
        if not cuts:
            spare = len(squeezed(picture).shape) - len(shape)
            planes = plane_at(picture, self.source.geometry, shape) or planes
            planes = planes if spare > 0 else ()
        return one_image(picture, planes)

    def picture(self, picture: Picture, labels: bool, fill: float | None = None) -> Picture:
        """Carry a picture like paint and not like mass, in its own type. Labels are never mixed."""
        if not labels and not has_ramp(picture):
            picture = without_palette(picture)
        if isinstance(self._domain, QuadMesh) and _is_nodal(picture, self._domain):
            origins = self._flow.carry(self._domain.points, *self._times[::-1])
            field = picture.values.reshape(self._domain.node_count, -1)
            values = _look_up(self._domain, replace(picture, values=field), origins, labels)
            return replace(picture, values=values, geometry=Geometry.of_array(1))

        before, after = layouts(picture, self.source, self.target, self._domain)
        values = self._pulled(picture, before, after, labels, fill)
        if labels and picture.channels == 1:
            self._restore_labels(picture.array, values[..., 0], before, after)
        geometry = geometry_after(picture, before, after, self.source, self.target)
        return replace(picture, values=values, geometry=geometry)

    def _as_points(self, source: Any) -> Floats | None:
        try:
            array = np.asarray(source)
        except ValueError:
            return None  # the reader of pictures explains a ragged list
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
        picture: Picture,
        before: Placement,
        after: Placement,
        labels: bool,
        fill: float | None,
    ) -> NDArray[Any]:
        """Give each pixel of `after` the value at the place that it came from."""
        unit = (1.0,) * self._domain.dimension
        old = Grid(before.shape, unit, self._domain.periodic)
        field = replace(picture, values=picture.values.reshape(old.node_count, -1))
        parts = []
        for pixels in _pixels(after.shape):
            origins = self._carry(pixels, after, before, *self._times[::-1])
            parts.append(_look_up(old, field, origins, labels))
            if fill is not None and not old.periodic:
                outside = ((origins < -0.5) | (origins > np.subtract(old.shape, 0.5))).any(axis=1)
                stored = (np.array([fill]) - picture.intercept) / picture.slope
                parts[-1][outside] = picture.quantised(stored)
        return np.concatenate(parts).reshape(*after.shape, -1)

    def _restore_labels(
        self, old: NDArray[Any], new: NDArray[Any], before: Placement, after: Placement
    ) -> None:
        """A label squeezed between the pixels keeps one, unless it has left the picture."""
        names, counts = np.unique(new, return_counts=True)
        lost = np.argwhere(~np.isin(old, names) & (old == old))  # NaN is no label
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


def _is_nodal(picture: Picture, mesh: QuadMesh) -> bool:
    rows, *others = picture.shape
    return rows == mesh.node_count and len(others) < 2 and sum(others) <= 4


def _look_up(domain: Domain, field: Picture, points: Floats, labels: bool) -> NDArray[Any]:
    """Interpolate nodal values (n, C) at points. Labels take the value of the nearest node."""

    def nearest(some: Floats) -> NDArray[Any]:
        if isinstance(domain, Grid):
            return field.values[domain.nearest(some)]
        nodes, weights, _ = stencil(domain, some)
        return field.values[nodes[np.arange(len(some)), weights.argmax(axis=1)]]

    def mixed(some: Floats) -> NDArray[Any]:
        """A gap keeps its size, and its marker never mixes with values."""
        nodes, weights, _ = stencil(domain, some)
        around = field.values[nodes]
        absent = field.gaps(around) | np.isnan(around)
        weights = weights[..., None] * ~absent
        share = weights.sum(axis=1)
        total = (weights * np.where(absent, 0, around)).sum(axis=1)
        return field.quantised(total / np.where(share < 0.5, np.nan, share))

    look_up = nearest if labels else mixed
    return np.concatenate([look_up(points[some]) for some in batches(len(points))])
