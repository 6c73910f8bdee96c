"""What a user would otherwise pick, on the same pair: POT's barycentres and DIPY's SyN."""

import logging
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import ot
from dipy.align.imwarp import SymmetricDiffeomorphicRegistration
from dipy.align.metrics import CCMetric
from matplotlib.figure import Figure
from scipy.ndimage import map_coordinates

import fem_transport as ft

type Frames = Callable[[np.ndarray, np.ndarray, np.ndarray], list[np.ndarray]]


def pot_frames(
    a: np.ndarray, b: np.ndarray, times: np.ndarray, iterations: int
) -> list[np.ndarray]:
    """One debiased convolutional barycentre for each time."""
    pair = np.array([a / a.sum(), b / b.sum()])
    barycentre = ot.bregman.convolutional_barycenter2d_debiased
    return [
        a.sum() * barycentre(pair, 4e-3, np.array([1 - t, t]), numItermax=iterations, warn=False)
        for t in times
    ]


def syn_frames(a: np.ndarray, b: np.ndarray, times: np.ndarray) -> list[np.ndarray]:
    """One registration. SyN has no frames, so both images move part of the way and blend."""
    logging.getLogger("dipy").setLevel(logging.ERROR)
    mapping = SymmetricDiffeomorphicRegistration(
        CCMetric(2), level_iters=[100, 100, 50, 25][-(len(a) // 32) :]
    ).optimize(a, b)
    x = np.indices(a.shape)
    to_b, to_a = (
        np.moveaxis(f, -1, 0) for f in (mapping.get_forward_field(), mapping.get_backward_field())
    )
    return [
        (1 - t) * map_coordinates(a, x + t * to_a, order=1, mode="nearest")
        + t * map_coordinates(b, x + (1 - t) * to_b, order=1, mode="nearest")
        for t in times
    ]


def compare(folder: Path, iterations: int) -> tuple[Figure, dict[str, float]]:
    """Their frames under those of our result in `folder`, and their seconds."""
    ours = ft.load(folder).images
    a, b, times = ours[0], ours[-1], np.linspace(0, 1, len(ours))[1:-1]
    rows, seconds = {"fem-transport": ours}, {}
    methods: dict[str, Frames] = {
        "POT": partial(pot_frames, iterations=iterations),
        "DIPY SyN": syn_frames,
    }
    for name, frames in methods.items():
        began = time.perf_counter()
        rows[name] = [a, *frames(a, b, times), b]
        seconds[name] = time.perf_counter() - began
    figure = Figure(figsize=(10, 3.5), layout="constrained")
    for axes, (name, frames_of_row) in zip(figure.subplots(3), rows.items(), strict=True):
        axes.imshow(np.hstack(frames_of_row), cmap="gray", vmin=0, vmax=ours[[0, -1]].max())
        axes.set(xticks=[], yticks=[], ylabel=name)
    return figure, seconds
