"""What is compared: qualities of an image that do not depend on its brightness or contrast."""

import numpy as np
from scipy import ndimage

from fem_transport._arrays import Floats
from fem_transport._domain import Grid
from fem_transport._particles.scan import Scan, value_range

P = dict(wi=0.5, wc=0.27, wg=0.15, sc=5.0, eps=0.05, epsg=0.03, sg=5.0, hp=0, clip=0.1, noise=0)


def in_grey(scan: Scan) -> Scan:
    """With one channel, from about 0 to about 1."""
    image, trust = scan.values, scan.trust
    grey = np.zeros(image.shape[:-1])
    for channel in np.moveaxis(image, -1, 0):
        low, high = value_range(channel if trust is None else channel[trust >= trust.max() / 2])
        grey += ((channel - low) / (high - low)).clip(-P["clip"], 1 + P["clip"])
    return scan._replace(values=grey[..., None] / image.shape[-1])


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
