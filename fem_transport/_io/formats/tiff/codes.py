"""Define the codes and convert the units in which TIFF files are written."""

import math
from typing import Any

from fem_transport._io.geometry import LPS_TO_RAS, Geometry
from fem_transport._io.units import MILLIMETRES, seconds_in

WHITE_IS_ZERO, BLACK_IS_ZERO, RGB, PALETTE, CMYK, YCBCR, LAB = 0, 1, 2, 3, 5, 6, 8
ALPHAS = {1: "premultiplied", 2: "straight"}
LARGEST, NO_DATA = 281, 42113  # These tags hold the camera's range and GDAL's value for gaps.


def times_of(step: float | str, unit: str | None, axes: str) -> dict[str, Any]:
    """Return a geometry's entries for the time between frames, if there is an axis of time."""
    seconds = float(step) * seconds_in(unit)
    return {"interval": seconds, "time_unit": unit} if "T" in axes and usable(seconds) else {}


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
