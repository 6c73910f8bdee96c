"""Pairs that are made by moving and spoiling an image, so that the true motion is known."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from cases import SAMPLES
from scipy import ndimage
from scipy.spatial.transform import Rotation

import fem_transport as ft

_PHOTOGRAPHS = "camera coins moon cell immunohistochemistry retina rocket coffee brick grass"
_CONTRASTS = (
    lambda x: x,
    lambda x: 0.2 + 0.5 * x**1.6,
    lambda x: 1 - x,
    lambda x: abs(2 * x - 1),  # Dark and bright both turn bright, as between two modalities.
)


class MadePair(NamedTuple):
    """Two images, and the points (2, m, d) that correspond. Unrelated images have none."""

    a: np.ndarray
    b: np.ndarray
    points: np.ndarray | None


def picture_scenes() -> list[np.ndarray]:
    """Give photographs, micrographs and scans whose shorter side has 200 pixels."""
    import skimage.data

    images = [np.atleast_3d(getattr(skimage.data, n)()).mean(-1) for n in _PHOTOGRAPHS.split()]
    images += [ft.read_image(SAMPLES / f"{n}.png", grey=True) for n in ("cat", "c", "heart_a")]
    blurred = (ndimage.gaussian_filter(x, min(x.shape) / 500) for x in images)
    return [_stretched(ndimage.zoom(x, 200 / min(x.shape), order=1)) for x in blurred]


def volume_scenes() -> list[np.ndarray]:
    """Give random volumes, of which some are smooth and some hold blobs with sharp edges."""
    noises = np.random.default_rng(0).normal(size=(4, 64, 64, 64))
    smooth = [_stretched(ndimage.gaussian_filter(x, 2 + n % 2)) for n, x in enumerate(noises)]
    return [*smooth[:2], *(_stretched(np.tanh(12 * (x - 0.5))) for x in smooth[2:])]


def made_pairs(scenes: list[np.ndarray], count: int, seed: int) -> Iterator[MadePair]:
    """Every third pair is unrelated. The others differ in pose, shape, contrast and noise."""
    random, d = np.random.default_rng(seed), scenes[0].ndim
    side = {2: 128, 3: 40}[d]
    pixels = np.moveaxis(np.indices((side,) * d), 0, -1) - (side - 1) / 2

    def view(scene: np.ndarray, places: np.ndarray, noise: float) -> np.ndarray:
        places = np.moveaxis(places + np.divide(scene.shape, 2), -1, 0)
        return ndimage.map_coordinates(scene, places) + random.normal(0, noise, places.shape[1:])

    for index in range(count):
        first, other = (scenes[n] for n in random.choice(len(scenes), 2, replace=False))
        related, noise = index % 3 > 0, random.uniform(0, 0.04)
        turn = [0, 0, random.uniform(-180, 180)] if d == 2 else random.uniform(-20, 20, 3)
        matrix = Rotation.from_rotvec(np.multiply(turn, index % 2), degrees=True).as_matrix()
        phases, height = random.uniform(0, 6, d), random.uniform(0, side / 30)
        bent = pixels + height * np.sin(np.roll(pixels, 1, axis=-1) * 8 / side + phases)
        origins = 2 ** random.uniform(-0.4, 0.15) * bent @ matrix[:d, :d]
        origins += random.uniform(-side / 6, side / 6, d)
        scene = _CONTRASTS[random.integers(len(_CONTRASTS))](first if related else other)
        a, b = view(first, pixels, noise), view(scene, origins, noise)
        shared = (abs(origins) < side / 2 - 4).all(axis=-1) & (abs(pixels) < side / 2 - 4).all(-1)
        points = np.array([origins[shared], pixels[shared]])[:, ::11] + (side - 1) / 2
        yield MadePair(a, b, points if related else None)


def bent_volumes(shape: tuple[int, int, int]) -> list[np.ndarray]:
    """Make a random volume of 16-bit values, and a copy that is bent by up to five voxels."""
    coarse = np.random.default_rng(0).normal(size=[n // 4 for n in shape]).astype(np.float32)
    coarse = 4000 * _stretched(ndimage.gaussian_filter(coarse, 1))
    places = np.indices(shape, np.float32) / 4
    bent = places + 1.25 * np.sin(np.roll(places, 1, axis=0) / 6)
    views = (ndimage.map_coordinates(coarse, x, order=1, mode="nearest") for x in (places, bent))
    return [view.astype(np.int16) for view in views]


def _stretched(image: np.ndarray) -> np.ndarray:
    low, high = np.percentile(image, [0.5, 99.5])
    return ((image - low) / (high - low)).clip(0, 1)
