"""What is compared: qualities of an image that do not depend on its brightness or contrast."""

import numpy as np
from scipy import ndimage

from fem_transport._arrays import Floats
from fem_transport._fem.domain import Grid
from fem_transport._fem.domain.resampling import transfer
from fem_transport._fem.domain.scan import Scan, value_range

_MARGIN = 0.1  # beyond an image's range, where values are cut off
_BIAS = 0.08  # of the longest side: the width over which the brightness is levelled
_BRIGHTNESS, _CONTRAST, _EDGES = 0.7, 0.15, 0.27  # the features' weights
_CONTRAST_WIDTH, _EDGE_WIDTH = 4.0, 2.0  # in the finest pixels
_FAINT_CONTRAST, _FAINT_EDGE = 0.05, 0.02  # what is fainter is not raised to full strength


def in_grey(scan: Scan) -> Scan:
    """With one channel, from about 0 to about 1."""
    image, visibility = scan.values, scan.visibility
    grey = np.zeros(image.shape[:-1])
    for channel in np.moveaxis(image, -1, 0):
        low, high = value_range(
            channel if visibility is None else channel[visibility >= visibility.max() / 2]
        )
        grey += ((channel - low) / (high - low)).clip(-_MARGIN, 1 + _MARGIN)
    return scan._replace(values=grey[..., None] / image.shape[-1])


def noise_of(grey: Floats) -> float:
    """The standard deviation of white noise, from second differences along all axes in turn."""
    for axis in np.flatnonzero(np.greater(grey.shape, 2)).tolist():
        grey = np.diff(grey, 2, axis) / 6**0.5
    sizes = abs(grey[abs(grey) > 1e-9])  # a blank background says nothing
    return float(np.median(sizes)) / 0.6745 if sizes.size else 0.0


def features(layers: Floats, raster: Grid, noise: float) -> Floats:
    """Levelled brightness, local contrast and the direction of edges: (*shape, d + 2).

    They replace the first of the `layers`.
    """
    grey, sides = layers[..., 0], np.divide(raster.spacing, min(raster.spacing))

    def around(values: Floats, width: float) -> Floats:
        return ndimage.gaussian_filter(values, width / sides, mode="nearest", truncate=3)

    detail = grey - around(grey, _CONTRAST_WIDTH)
    detail /= np.sqrt(around(detail**2, _CONTRAST_WIDTH) + _FAINT_CONTRAST**2 + noise**2)
    slopes = np.array(np.gradient(grey, *sides))
    slopes /= np.sqrt(around((slopes**2).sum(axis=0), _EDGE_WIDTH) + _FAINT_EDGE**2 + noise**2)
    channels = [_BRIGHTNESS * _levelled(grey, raster), _CONTRAST * detail, *(_EDGES * slopes)]
    # The source is a mean over the channels.
    return np.concatenate([np.stack(channels, -1) * len(channels) ** 0.5, layers[..., 1:]], -1)


def _levelled(grey: Floats, raster: Grid) -> Floats:
    """Without a smooth gain. Pixels vote on it with their brightness, so the dark have no say."""
    light, width = grey.clip(0), _BIAS * raster.extent.max()
    coarse = raster.with_cells(np.ceil(2 * raster.extent / width).astype(int))
    moments = transfer(np.stack([light, light**2], axis=-1), raster, coarse, width)
    means = np.array([light.mean(), np.square(light).mean()]) + 1e-12
    first, second = np.moveaxis(moments / means + 0.02, -1, 0)
    return grey * transfer((first / second)[..., None], coarse, raster)[..., 0]
