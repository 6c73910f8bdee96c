"""Carry points, pictures and label maps from one time of a path to another."""

import os
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fem_transport._arrays import Floats
from fem_transport._domain import Domain, Grid, Mesh
from fem_transport._domain.placement import Placement
from fem_transport._errors import InputError
from fem_transport._formats.points import is_point_list, read_points
from fem_transport._inputs import InputOptions, Picture, Source, read_picture
from fem_transport._record.flow import Flow
from fem_transport._record.record import Record
from fem_transport._record.sampling import in_chunks, sample
from fem_transport._results.placing import layouts, to_domain, to_pixels
from fem_transport._store.nifti_frames import world_of

_BATCH = 2**20  # pixels carried at a time


class Warp:
    """The deformation from `start` to `end`, in the pixels of the inputs."""

    def __init__(self, record: Record, flow: Flow, start: float, end: float) -> None:
        self._record, self._flow, self._times = record, flow, (start, end)
        self._domain = record.domain
        first, second = record.placements
        if first.to_domain is None or second.to_domain is None:
            second = first
        self.source, self._target = (second if time == 1 else first for time in (start, end))

    def anything(self, source: Any, labels: bool) -> NDArray[Any]:
        """Tell points from a picture, and return an array of the same kind."""
        d = self._domain.dimension
        if isinstance(source, str | os.PathLike):
            if is_point_list(source):
                return self.points(read_points(source, d, max(self.source.shape)).points)
        elif not labels and (points := self._as_points(source)) is not None:
            return self.points(points.reshape(-1, d)).reshape(points.shape)
        picture = self.picture(source, labels)
        values = picture.values if labels else picture.values / picture.full_range
        return values[..., 0] if values.shape[-1] == 1 else values

    def points(self, pixels: Floats) -> Floats:
        """Where points (m, d) go."""
        if not (abs(pixels) < 1e12).all():
            raise InputError("The coordinates of points must be finite numbers, in pixels.")
        return self._carry(pixels, self.source, self._target, *self._times)

    def picture(self, source: Source, labels: bool, plane: str | None = None) -> Picture:
        """A picture's values, carried like colours and not like mass. Labels are never mixed."""
        stored = self._record.run.options  # so that it is cut and read like the inputs
        options = InputOptions(
            slice=plane or stored.get("slice"), last_axis=stored.get("last_axis")
        )
        picture = read_picture(source, options, raw=True)
        if not labels and (picture.palette is not None or picture.ink):
            depth, picture = picture.full_range, read_picture(source, options)
            picture = replace(picture, values=picture.values * depth, full_range=depth)
        if isinstance(self._domain, Mesh) and _is_nodal(picture, self._domain):
            origins = self._flow.carry(self._domain.points, *self._times[::-1])
            field = picture.values.reshape(self._domain.node_count, -1)
            return replace(picture, values=_look_up(self._domain, field, origins, labels))

        before, after = layouts(picture, self.source, self._target, self._domain)
        values = self._pulled(picture.values, before, after, labels)
        if labels and values.shape[-1] == 1:
            self._restore_labels(picture.values[..., 0], values[..., 0], before, after)
        to_world = picture.to_world
        if self._target.to_world is not None:
            assert self._target.to_domain is not None and after.to_domain is not None
            to_target = np.linalg.solve(self._target.to_domain, after.to_domain)
            to_world = world_of(self._target, to_target)
        return replace(picture, values=values, to_world=to_world)

    def _as_points(self, source: Any) -> Floats | None:
        try:
            array = np.asarray(source)
        except ValueError:
            return None  # the reader of pictures explains a ragged list
        is_list = array.ndim in (1, 2) and array.shape[-1] == self._domain.dimension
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
        self, values: NDArray[Any], before: Placement, after: Placement, labels: bool
    ) -> NDArray[Any]:
        """Give each pixel of `after` the value at the place that it came from."""
        unit = (1.0,) * self._domain.dimension
        old, new = Grid(before.shape, unit, self._domain.periodic), Grid(after.shape, unit, False)
        field = values.reshape(old.node_count, -1)
        parts = []
        for first in range(0, new.node_count, _BATCH):
            pixels = new.coordinates(np.arange(first, min(first + _BATCH, new.node_count)))
            origins = self._carry(pixels, after, before, *self._times[::-1])
            parts.append(_look_up(old, field, origins, labels))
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


def _is_nodal(picture: Picture, mesh: Mesh) -> bool:
    rows, *others = picture.shape
    return rows == mesh.node_count and len(others) < 2 and sum(others) <= 4


def _look_up(domain: Domain, field: NDArray[Any], points: Floats, labels: bool) -> NDArray[Any]:
    """A nodal field (n, C) at points: interpolated, or for labels that of the nearest node."""
    if not labels:
        return sample(domain, field, points)

    def nearest(some: Floats) -> NDArray[Any]:
        stencil = domain.stencil(some)
        return field[stencil.nodes[np.arange(len(some)), stencil.weights.argmax(axis=1)]]

    return in_chunks(nearest, points)
