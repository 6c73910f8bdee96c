"""Small pairs with a known motion, for the tests of `register`."""

import numpy as np
from helpers import ROOT
from scipy.ndimage import gaussian_filter, map_coordinates

import fem_transport as ft

SAMPLES = ROOT / "fem_transport" / "_cli" / "samples"
PHOTO = ft.read_image(SAMPLES / "astronaut.png", grey=True).reshape(128, 2, 128, 2).mean((1, 3))


def register(a, b, **options):
    return ft.register(a, b, quiet=True, **options)


def clouds(shape, seed=0, grain=2):
    """Smooth random values from 0 to 1."""
    values = gaussian_filter(np.random.default_rng(seed).normal(size=shape), grain)
    return (values - values.min()) / np.ptp(values)


def ripple(points):
    return points + 2 * np.sin(np.roll(points, 1, axis=-1) / 9)


class Views:
    """A shows the middle of a scene, and B's pixel x shows what A has at `origin(x)`.

    Both count from their own centre.
    """

    def __init__(self, scene, shape=(64, 64), origin=ripple):
        self._centre = (np.array(shape) - 1) / 2
        self.pixels = np.moveaxis(np.indices(shape), 0, -1) - self._centre
        self.origins = origin(self.pixels)
        self.a, self.b = (
            map_coordinates(scene, (x + (np.array(scene.shape) - 1) / 2).T, mode="reflect").T
            for x in (self.pixels, self.origins)
        )

    def miss(self, found, where=True):
        """The mean distance in pixels from the truth, over what both images show."""
        shared = (np.maximum(abs(self.pixels), abs(self.origins)) < self._centre - 3).all(axis=-1)
        start, end = (x[shared & where][::5] + self._centre for x in (self.origins, self.pixels))
        return np.linalg.norm(found.warp(start) - end, axis=1).mean()
