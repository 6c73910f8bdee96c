"""Describe where a picture lies in space and time. Readers fill that in, and writers use it.

RAS coordinates point to a patient's right, anterior and superior, as in NIfTI. LPS coordinates
point left, posterior and superior, as in DICOM and ITK.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, NamedTuple

import numpy as np

from fem_transport._arrays import Floats

SPACE = "XYZ"
LPS_TO_RAS = np.diag([-1.0, -1.0, 1.0, 1.0])
SCANNER, ALIGNED = 1, 2  # These are NIfTI's codes for two kinds of world.


class ItkGrid(NamedTuple):
    """This says where ITK places the pixels of a file, with its n axes in ITK's order."""

    size: tuple[int, ...]
    matrix: Floats  # This affine map (n, n + 1) takes indices to LPS millimetres.


@dataclass(frozen=True, eq=False)
class Geometry:
    """This says where a picture lies. By default it has millimetre voxels along L, P and S.

    Attributes:
        axes: a letter for each axis of the array. X, Y and Z are what the file's own programs
            call so: "YX" for a picture, "ZYX" for a stack, "XYZ" for NIfTI. T is time, and Q any
            other series.
        affine: (4, 4), from the indices along the axes of space, in the array's order and padded
            with zeros, to RAS millimetres.
        measured: whether the file states the size of a voxel, other than for printing.
        oriented: whether it states the directions of its axes in a patient.
        unit: the key of `MILLIMETRES` in which it states lengths, if it names one.
        interval: the seconds from frame to frame, if it states them and they are even.
        durations: the seconds for which a movie shows each frame, if they differ.
        start: the time of the first frame, in seconds.
        time_unit: the file's word for the unit in which it states times.
        spaces: NIfTI's codes for the worlds of the qform and of the sform, if they are known.
        to_qform: (4, 4), from the world of `affine` to that of the qform, if the two differ.
        itk: where ITK places the file, or in words why it cannot. Only `register` finds this out.
    """

    axes: str
    affine: Floats
    measured: bool = False
    oriented: bool = False
    unit: str | None = None
    interval: float | None = None
    durations: Sequence[float] | None = None
    start: float = 0.0
    time_unit: str | None = None
    spaces: tuple[int, int] | None = None
    to_qform: Floats | None = None
    itk: ItkGrid | str | None = None

    @classmethod
    def upright(
        cls,
        axes: str,
        sides: Mapping[str, float] | None = None,
        origin: Sequence[float] = (0, 0, 0),
        **stated: Any,
    ) -> "Geometry":
        """Make a geometry whose axes point in ITK's directions.

        The `sides` of a voxel and the LPS `origin` are in mm.
        """
        present = [axis for axis in axes if axis in SPACE]
        order = [SPACE.index(axis) for axis in dict.fromkeys([*present, *SPACE])]
        affine = np.diag([*((sides or {}).get(axis, 1.0) for axis in SPACE), 1.0])[:, [*order, 3]]
        affine[:3, 3] = origin
        return cls(axes, LPS_TO_RAS @ affine, **stated)

    @classmethod
    def of_array(cls, dimension: int) -> "Geometry":
        """Return the geometry of an array that says nothing about itself."""
        return cls.upright(("Q" * dimension + "ZYX")[3:] if dimension > 3 else "ZYX"[-dimension:])

    @property
    def space(self) -> list[int]:
        """The array's axes that are axes of space."""
        return [index for index, axis in enumerate(self.axes) if axis in SPACE]

    @property
    def xyz_order(self) -> list[int]:
        """The array's axes in the order X, Y, Z and time, as ITK and ImageJ count them."""
        return sorted(range(len(self.axes)), key=lambda axis: "XYZTQ".index(self.axes[axis]))

    @property
    def spacing(self) -> Floats:
        """A voxel's side along each axis of space, in millimetres."""
        return np.linalg.norm(self.affine[:3, : len(self.space)], axis=0)

    @property
    def voxel(self) -> Floats:
        """The proportions of a voxel along all axes.

        An axis of time counts as the finest of them.
        """
        if not self.measured or not self.space:
            return np.ones(len(self.axes))
        sides = np.full(len(self.axes), self.spacing.min())
        sides[self.space] = self.spacing
        return sides

    @property
    def to_world(self) -> Floats | None:
        """The affine, if the file places all axes of the array in a patient."""
        return self.affine if self.oriented and len(self.space) == len(self.axes) else None

    def positions(self, indices: Floats) -> Floats:
        """Map indices (m, d) along the axes of space to points (m, 3) in RAS millimetres."""
        return indices @ self.affine[:3, : len(self.space)].T + self.affine[:3, 3]

    def indices(self, positions: Floats) -> Floats:
        """Map points in RAS millimetres to indices. A point beside a plane is projected onto it."""
        inverse = np.linalg.pinv(self.affine[:3, : len(self.space)])
        return (positions - self.affine[:3, 3]) @ inverse.T

    def plane(self, axis: int, index: int) -> "Geometry":
        """Return the geometry of what lies at one index of an axis."""
        axes = self.axes[:axis] + self.axes[axis + 1 :]
        if "Q" in self.axes and "T" not in self.axes and not (self.measured or self.oriented):
            return Geometry.of_array(len(axes))  # Nothing says which axis was the series.
        if axis not in self.space and "T" in axes:
            return replace(self, axes=axes)
        if axis not in self.space:
            start = self.start + index * (self.interval or 0)
            return replace(self, axes=axes, interval=None, durations=None, start=start)
        column = self.space.index(axis)
        affine = self.affine[:, [*(other for other in range(3) if other != column), column, 3]]
        affine[:, 3] += index * affine[:, 2]
        return replace(self, axes=axes, affine=affine)

    def through(self, to_indices: Floats) -> "Geometry":
        """Return the geometry of an array whose indices the homogeneous map takes to this one's."""
        columns, kept = [*range(len(self.space)), 3], [*self.space, len(self.axes)]
        padded = np.eye(4)
        padded[np.ix_(columns, columns)] = to_indices[np.ix_(kept, kept)]
        interval, start = self.interval, self.start
        if interval is not None and (time := self.axes.find("T")) >= 0:
            start += interval * float(to_indices[time, -1])
            interval *= abs(float(to_indices[time, time]))
        return replace(self, affine=self.affine @ padded, interval=interval, start=start)

    def stepped(self, axis: int, step: float, start: float = 0) -> "Geometry":
        """Return the geometry of frames at the indices start, start + step, … of one axis."""
        to_indices = np.eye(len(self.axes) + 1)
        to_indices[axis, [axis, -1]] = step, start
        return self.through(to_indices)

    def with_times_of(self, other: "Geometry", series: Sequence[int]) -> "Geometry":
        """Return this place with the times of another geometry, and with those of its axes."""
        letters = list(self.axes)
        for axis in series:
            letters.insert(axis, other.axes[axis])
        times = {
            name: getattr(other, name) for name in ("interval", "durations", "start", "time_unit")
        }
        return replace(self, axes="".join(letters), **times)

    def in_time(self, interval: float | None = None) -> "Geometry":
        """Return the geometry of a series of such pictures, along a new first axis."""
        return replace(self, axes="T" + self.axes, interval=interval)


def geometry_from(entry: Mapping[str, Any]) -> Geometry:
    """Rebuild a geometry from what `dataclasses.asdict` and JSON have made of it."""
    found = {field.name: entry.get(field.name) for field in fields(Geometry)}
    readers: dict[str, Any] = {"affine": _matrix, "to_qform": _matrix, "spaces": tuple, "itk": _itk}
    stated = {name: value for name, value in found.items() if value is not None}
    return Geometry(**{k: readers[k](v) if k in readers else v for k, v in stated.items()})


def _matrix(rows: Any) -> Floats:
    return np.array(rows, dtype=float).reshape(4, 4)


def _itk(entry: Any) -> ItkGrid | str:
    return entry if isinstance(entry, str) else ItkGrid(tuple(entry[0]), np.array(entry[1], float))
