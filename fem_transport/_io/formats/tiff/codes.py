"""The codes and the units that TIFF files are written in."""

import math

from fem_transport._io.geometry import LPS_TO_RAS, Geometry
from fem_transport._io.units import MILLIMETRES

WHITE_IS_ZERO, BLACK_IS_ZERO, RGB, PALETTE, CMYK, YCBCR, LAB = 0, 1, 2, 3, 5, 6, 8
ALPHAS = {1: "premultiplied", 2: "straight"}
LARGEST, NO_DATA = 281, 42113  # These tags hold the camera's range and GDAL's value for gaps.

_SECONDS = {"us": 1e-6, "µs": 1e-6, "ms": 1e-3, "msec": 1e-3, "min": 60, "h": 3600, "hr": 3600}


def interval_of(number: float | str, unit: object, axes: str) -> float | None:
    """Convert the time between frames to seconds, if there is an axis of time."""
    seconds = float(number) * _SECONDS.get(str(unit), 1)
    return seconds if "T" in axes and usable(seconds) else None


def in_unit(seconds: float, unit: object) -> float:
    """Convert seconds to a file's unit of time."""
    return seconds / _SECONDS.get(str(unit), 1)


def usable(*lengths: float) -> bool:
    return all(0 < length < math.inf for length in lengths)


def sides_and_origin(geometry: Geometry, axes: str) -> tuple[dict[str, float], dict[str, float]]:
    """Return a voxel's sides and the origin in the geometry's unit, by the letters `axes`.

    A TIFF cannot state a place in a patient, so a scan's origin is left out.
    """
    unit = MILLIMETRES[geometry.unit or "mm"]
    letters = [axes[axis] for axis in geometry.space]
    sides = {"Y": 1.0, "X": 1.0} | dict(
        zip(letters, (geometry.spacing / unit).tolist(), strict=True)
    )
    corner = (
        [0.0] * 3 if geometry.oriented else (LPS_TO_RAS @ geometry.affine / unit)[:3, 3].tolist()
    )
    return sides, {axis: x for axis, x in zip("XYZ", corner, strict=True) if axis in sides}
