"""Evaluate an image between its pixels, without the blur of linear interpolation."""

import ctypes
import functools
from pathlib import Path

import numpy as np

from fem_transport._arrays import Floats
from fem_transport._fem.compiler import LANES
from fem_transport._fem.compiler.cache import call, library
from fem_transport._fem.domain import Grid

_SOURCE = Path(__file__).with_suffix(".c")
SPLINE = _SOURCE.with_suffix(".h")


class Spline:
    """The spline is cubic, and is clipped to the image's range.

    Outside the image it wraps around a torus, or else takes the nearest value.
    """

    def __init__(self, raster: Grid, image: Floats) -> None:
        """Fit the spline to an image (n, C)."""
        from scipy.ndimage import spline_filter1d

        self._raster, self._channels = raster, image.shape[-1]
        coefficients = np.array(image, float, order="C").reshape(*raster.shape, -1)
        ranges = ([bound(c) for c in image.T] for bound in (np.min, np.max))
        self._arrays = coefficients, *(np.array(each, float) for each in ranges)
        mode = "grid-wrap" if raster.periodic else "mirror"
        for axis in range(raster.dimension):
            spline_filter1d(coefficients, axis=axis, output=coefficients, mode=mode)

    def __call__(self, points: Floats) -> Floats:
        """Return the values (m, C) at points (m, d)."""
        values = np.empty((len(points), self._channels))
        self._call("evaluate", len(points), np.ascontiguousarray(points, float), values)
        return values

    def add_scaled(self, ways: Floats, sums: Floats) -> None:
        """Add scaled values to `sums` (m, C).

        Each row of `ways` (m, d + 1) holds a point, and then a factor.
        """
        self._call("add_scaled", len(ways), np.ascontiguousarray(ways), sums)

    def in_c(self) -> ctypes.Structure:
        """Return the `spline` of spline.h, which points to this object's arrays."""
        raster, addresses = self._raster, [array.ctypes.data for array in self._arrays]
        rates = tuple(1 / side for side in raster.spacing)
        return _SplineInC(*addresses, rates, raster.shape, raster.periodic)

    def _call(self, name: str, *arguments: object) -> None:
        call(_library(self._raster.dimension, self._channels), name, self.in_c(), *arguments)


class _SplineInC(ctypes.Structure):
    _fields_ = (
        *((name, ctypes.c_void_p) for name in ("coefficients", "low", "high")),
        ("rate", ctypes.c_double * 3),
        ("shape", ctypes.c_int32 * 3),
        ("periodic", ctypes.c_int32),
    )


@functools.cache
def _library(dimension: int, channels: int) -> ctypes.CDLL:
    source = f'#define DIM {dimension}\n#define CHANNELS {channels}\n#include "spline.c"\n'
    return library("spline", source, lambda: source, [LANES, SPLINE, _SOURCE], ["-O2"])
