"""Where a picture lies in space and time. Every reader fills it in, and every writer uses it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fem_transport._arrays import Floats

SPACE = "XYZ"
LPS_TO_RAS = np.diag([-1.0, -1.0, 1.0, 1.0])


@dataclass(frozen=True, eq=False)
class Geometry:
    """Where a picture lies. By default it has ITK's millimetre voxels along L, P and S.

    Attributes:
        axes: a letter for each axis of the array. X, Y and Z are what the file's own programs
            call so: "YX" for a picture, "ZYX" for a stack, "XYZ" for NIfTI. T is time, and Q any
            other series.
        affine: (4, 4), from the indices along the axes of space, in the array's order and padded
            with zeros, to RAS millimetres.
        measured: whether the file states the size of a voxel, other than for printing.
        oriented: whether it states the directions of its axes in a patient.
        unit: the key of `MILLIMETRES` in which it states lengths, if it names one.
        interval: the seconds from frame to frame, if it states them.
    """

    axes: str
    affine: Floats
    measured: bool = False
    oriented: bool = False
    unit: str | None = None
    interval: float | None = None

    @classmethod
    def upright(
        cls,
        axes: str,
        sides: Mapping[str, float] | None = None,
        origin: Sequence[float] = (0, 0, 0),
        **stated: Any,
    ) -> "Geometry":
        """Lay the axes in ITK's directions.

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
        """The proportions of a voxel along all axes. A series counts as the finest of them."""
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
        if axis not in self.space:
            return replace(self, axes=axes, interval=self.interval if "T" in axes else None)
        column = self.space.index(axis)
        affine = self.affine[:, [*(other for other in range(3) if other != column), column, 3]]
        affine[:, 3] += index * affine[:, 2]
        return replace(self, axes=axes, affine=affine)

    def through(self, to_indices: Floats) -> "Geometry":
        """Return the geometry of an array whose indices the homogeneous map takes to this one's."""
        columns, kept = [*range(len(self.space)), 3], [*self.space, len(self.axes)]
        padded = np.eye(4)
        padded[np.ix_(columns, columns)] = to_indices[np.ix_(kept, kept)]
        interval = self.interval
        if interval is not None and (time := self.axes.find("T")) >= 0:
            interval *= abs(float(to_indices[time, time]))
        return replace(self, affine=self.affine @ padded, interval=interval)

    def stepped(self, axis: int, step: float, start: float = 0) -> "Geometry":
        """Return the geometry of frames at the indices start, start + step, … of one axis."""
        to_indices = np.eye(len(self.axes) + 1)
        to_indices[axis, [axis, -1]] = step, start
        return self.through(to_indices)

    def in_time(self, interval: float | None = None) -> "Geometry":
        """Return the geometry of a series of such pictures, along a new first axis."""
        return replace(self, axes="T" + self.axes, interval=interval)


def geometry_from(entry: Mapping[str, Any]) -> Geometry:
    """Rebuild a geometry from what `dataclasses.asdict` and JSON have made of it."""
    affine = np.array(entry["affine"], dtype=float).reshape(4, 4)
    return Geometry(**{**entry, "affine": affine})
