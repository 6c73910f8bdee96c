"""What is compared: qualities of an image that do not depend on its brightness or contrast."""

import numpy as np
from scipy import ndimage

from fem_transport._arrays import Floats
from fem_transport._domain import Grid

_TAIL = 0.5  # per cent of the pixels, at each end, that have no say in an image's range
_MOST_SAMPLES = 100_000
P = dict(wi=0.5, wc=0.27, wg=0.15, sc=5.0, eps=0.05, epsg=0.03, sg=5.0, hp=0, clip=0.1, noise=0)


def value_range(values: Floats) -> tuple[float, float]:
    """Without outliers, unless nothing else stands out."""
    sample = values.ravel()[:: (values.size // _MOST_SAMPLES) | 1]
    low, high = np.percentile(sample, [_TAIL, 100 - _TAIL])
    if low == high and (others := values[values != low]).size:
        low, high = sorted([low, np.median(others)])
    return float(low), float(high if high > low else low + 1)


def normalised(image: Floats, trust: Floats | None) -> Floats:
    """One channel (*shape, 1), from about 0 to about 1, for an image (*shape, C)."""
    grey = np.zeros(image.shape[:-1])
    for channel in np.moveaxis(image, -1, 0):
        low, high = value_range(channel if trust is None else channel[trust >= trust.max() / 2])
        grey += ((channel - low) / (high - low)).clip(-P["clip"], 1 + P["clip"])
    return grey[..., None] / image.shape[-1]


def features(layers: Floats, raster: Grid) -> Floats:
    """Brightness, local contrast and the direction of edges: (*shape, d + 2).

    They replace the first of the `layers`. Widths are in the raster's finest pixels.
    """
    grey, sides = layers[..., 0], np.divide(raster.spacing, min(raster.spacing))

    def around(values: Floats, width: float) -> Floats:
        return ndimage.gaussian_filter(values, width / sides, mode="nearest", truncate=3)

    detail = grey - around(grey, P["sc"])
    contrast = detail / np.sqrt(around(detail**2, P["sc"]) + P["eps"] ** 2)
    slopes = np.array(np.gradient(grey, *sides))
    sq = np.square(slopes).sum(axis=0)
    slopes /= np.sqrt((around(sq, P["sg"]) if P["sg"] else sq) + P["epsg"] ** 2)
    if P["hp"]:
        grey = grey - around(grey, P["hp"])
    channels = np.stack([P["wi"] * grey, P["wc"] * contrast, *(P["wg"] * slopes)], axis=-1)
    # The source is a mean over the channels.
    return np.concatenate([channels * channels.shape[-1] ** 0.5, layers[..., 1:]], axis=-1)
