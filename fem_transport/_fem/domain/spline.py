"""An image between its pixels, without the blur of linear interpolation."""

import numpy as np

from fem_transport._arrays import Floats
from fem_transport._fem.domain import Grid


class Spline:
    """Cubic, and clipped to the image's range. Outside, it wraps or takes the nearest value."""

    def __init__(self, raster: Grid, image: Floats) -> None:
        """`image` is (n, C)."""
        from scipy.ndimage import spline_filter

        self._raster, self._range = raster, (image.min(axis=0), image.max(axis=0))
        self._mode = "grid-wrap" if raster.periodic else "mirror"
        self._channels = [spline_filter(c.reshape(raster.shape), mode=self._mode) for c in image.T]

    def __call__(self, points: Floats) -> Floats:
        """The values (m, C) at points (m, d)."""
        from scipy.ndimage import map_coordinates

        raster = self._raster
        pixels = ((points if raster.periodic else points.clip(0, raster.extent)) / raster.spacing).T
        values = [
            map_coordinates(c, pixels, mode=self._mode, prefilter=False) for c in self._channels
        ]
        return np.stack(values, axis=-1).clip(*self._range)
