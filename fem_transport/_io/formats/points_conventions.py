"""Recognise the headers by which programs name coordinates, and what each program means by them."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from fem_transport._arrays import Floats
from fem_transport._errors import InputError, flag
from fem_transport._io.formats.points_text import key, plain
from fem_transport._io.geometry import LPS_TO_RAS
from fem_transport._io.placement import Placement
from fem_transport._io.units import LENGTH_PATTERN, MILLIMETRES, length_unit

_UNIT = rf"px|pixels?|vox|voxels?|{LENGTH_PATTERN}"
_IMAGEJ_MEASURES = {"area", "mean", "slice", "perim.", "intden", "counter"}


@dataclass(frozen=True)
class Convention:
    """A convention relates the coordinates in a file to the indices of the picture's array.

    Attributes:
        names: a pattern for each coordinate's column. Of three, a flat picture needs two.
        axes: "array" for the array's own; "listed" for those in the order of the file's columns;
            "xyz" for across, down and deep; or the directions of a scanner's three axes.
        first: the coordinates of the first pixel's centre, in pixels.
        calibrated: whether a picture's pixel size applies although the file states no unit.
        unit: the unit that the file states, if it is a length.
    """

    program: str = ""
    names: tuple[str, ...] = ()
    axes: Literal["array", "listed", "xyz", "LPS", "RAS"] = "array"
    first: tuple[float, float, float] = (0, 0, 0)
    calibrated: bool = False
    unit: str = ""

    @property
    def in_world(self) -> bool:
        return self.axes in ("LPS", "RAS")

    def columns(self, header: Sequence[str], dimension: int) -> list[int] | None:
        """Find the columns of the coordinates, if the header has them all."""
        if self.in_world:
            wanted = self.names
        else:
            wanted = self.names[-dimension:] if self.axes == "array" else self.names[:dimension]
        names = [name_and_unit(cell)[0] for cell in header]
        found = [[i for i, n in enumerate(names) if re.fullmatch(p, n)] for p in wanted]
        if not all(found):
            return None
        columns = [indices[0] for indices in found]
        return sorted(columns) if self.axes == "listed" else columns

    def stating(self, unit: str) -> "Convention":
        """Add the unit that a file gives. A word that is neither pixels nor a length is ignored."""
        if not re.fullmatch(_UNIT, unit):
            return self
        return replace(self, calibrated=False, unit=unit if _length(unit) else "")

    def matrix(self, placement: Placement, notes: list[str]) -> Floats:
        """Return the homogeneous map from the array's indices to the file's coordinates."""
        d = dimension_of(placement)
        if placement.to_domain is None and not self.in_world:
            return np.eye(d + 1)  # Points on a mesh are in its own coordinates.
        if self.in_world:
            signs = (-1, -1, 1) if self.axes == "LPS" else (1, 1, 1)
            per_millimetre = np.divide(signs, _length(self.unit) or 1)
            return np.diag([*per_millimetre, 1]) @ _to_world(placement, notes)
        order = axes_from_x(placement) if self.axes == "xyz" else list(range(d))
        sizes = self._pixel(placement, notes)[order]
        if d == 3 and self.names[2:] == ("slice",):
            sizes[2] = 1
        matrix = np.eye(d + 1)[[*order, d]]
        matrix[:d, d] = self.first[:d]
        return np.diag([*sizes, 1]) @ matrix

    def _pixel(self, placement: Placement, notes: list[str]) -> Floats:
        """Return a pixel's sides in the file's unit."""
        geometry = placement.geometry
        if wanted := _length(self.unit):
            if not geometry.measured or not (geometry.unit or geometry.oriented):
                raise InputError(
                    f"The points are in {self.unit}, but {placement.name} does not state the size "
                    "of its pixels. Give the points in pixels, or solve with pictures that state "
                    "it. To take the numbers as pixels, name their columns with "
                    f"{flag('columns')}."
                )
            if geometry.oriented and self.axes == "xyz" and not self.program:
                raise InputError(
                    f"The points are in {self.unit}, along axes that the header does not name. "
                    "Call the columns l,p,s (as in DICOM and ITK) or r,a,s (as in NIfTI). To take "
                    f"the numbers as voxels, name their columns with {flag('columns')}."
                )
            return geometry.voxel / wanted
        sizes = geometry.voxel / MILLIMETRES[geometry.unit or "mm"]
        if not (self.calibrated and geometry.measured) or np.allclose(sizes, 1):
            return np.ones_like(sizes)
        notes.append(
            f"The points are read in the calibrated units of {placement.name}, as {self.program} "
            f"measures it. If they are in pixels, name their columns with {flag('columns')}."
        )
        return sizes


def _each(pattern: str, axes: str = "xyz") -> tuple[str, ...]:
    return tuple(pattern.format(axis) for axis in axes)


_IMAGEJ = Convention("ImageJ", ("x", "y", "slice"), "xyz", (0.5, 0.5, 1), calibrated=True)
XYZ = Convention("", _each("{}"), "listed")
_KNOWN = (  # The first one that fits is taken.
    Convention("", ("planes?|slice", "rows?|r", "cols?|columns?|c")),
    Convention("TrackMate", _each("position_{}"), "xyz", calibrated=True),
    Convention("CellProfiler", _each(r"(\w+_)?location_center_{}"), "xyz"),
    Convention("CellProfiler", _each(r"(\w+_)?areashape_center_{}"), "xyz"),
    Convention("QuPath", _each("centroid {}"), "xyz", (0.5, 0.5, 0)),
    _IMAGEJ,
    replace(_IMAGEJ, names=("xm", "ym", "slice")),
    XYZ,
    Convention("3D Slicer", _each("{}", "lps"), "LPS"),
    Convention("3D Slicer", _each("{}", "ras"), "RAS"),
    Convention("", _each("{}", "ijk"), "listed"),
)


def recognise(header: Sequence[str], dimension: int) -> tuple[Convention, list[int]] | None:
    """Find the convention that a header follows, and the columns of the coordinates."""
    for convention in _KNOWN:
        if convention is _IMAGEJ and not _is_from_imagej(header):
            continue
        if columns := convention.columns(header, dimension):
            return convention, columns
    for pattern in (r"axis.?(\d)", r"centroid.?(\d)"):  # These are napari's and scikit-image's.
        found = [(re.fullmatch(pattern, name_and_unit(c)[0]), i) for i, c in enumerate(header)]
        by_axis = sorted((match[1], column) for match, column in found if match)
        if len(by_axis) == dimension:
            return Convention(), [column for _, column in by_axis]
    return None


def name_and_unit(cell: str) -> tuple[str, str]:
    """Split a heading such as "X (mm)", "x_mm", "Centroid X px" or "(mm)"."""
    name = key(cell)
    if match := re.fullmatch(rf"(.*?)[ _]*[(\[](.*?)[)\]]?|(?:(.*?)[ _/]+)?({_UNIT})", name):
        return match[1] or match[3] or "", (match[2] or match[4] or "").strip()
    return name, ""


def dimension_of(placement: Placement) -> int:
    return 2 if placement.to_domain is None else len(placement.shape)


def axes_from_x(placement: Placement) -> list[int]:
    """List the array's axes that are x, y and z to the programs that show the picture."""
    if placement.to_domain is None:
        return [0, 1]
    return placement.geometry.xyz_order


def _is_from_imagej(header: Sequence[str]) -> bool:
    """Tell ImageJ's tables from others with an X and a Y. Its first heading is a space."""
    measured = not _IMAGEJ_MEASURES.isdisjoint(map(key, header))
    first = next(filter(None, header), "")  # pandas may have put its unnamed index before it.
    return first.isspace() or (measured and "X" in map(plain, header))


def _length(unit: str) -> float | None:
    """Return the millimetres in a unit, or None if it is no length."""
    return MILLIMETRES.get(length_unit(key(unit)) or "")


def _to_world(placement: Placement, notes: list[str]) -> Floats:
    """Return the map to RAS millimetres. A flat picture gets a third axis across its plane."""
    geometry, d = placement.geometry, dimension_of(placement)
    if placement.to_domain is None:
        return LPS_TO_RAS
    if len(geometry.space) < d:
        raise InputError(f"The points lie in space, but an axis of {placement.name} does not.")
    if not geometry.oriented:
        notes.append(
            f"The points are a scanner's millimetres, but {placement.name} has no place in one. "
            "Its x, y and z are taken to run along LPS, as in 3D Slicer."
        )
    matrix = geometry.affine.copy()
    if np.linalg.matrix_rank(matrix[:3, :3]) < 3:
        matrix[:3, d:3] = np.linalg.svd(matrix[:3, :d])[0][:, d:]
    return matrix
