"""Time a warm material solve and its saving: material_size.py SIDE DIMENSION STEPS."""

import json
import resource
import sys
import tempfile

from mpi4py import MPI

import numpy as np
from cases import MODEL, pair, timed
from scipy import ndimage

import fem_transport as ft


def inputs(side: int, dimension: int) -> list[np.ndarray]:
    """`swirl`, or a smooth random volume and its bent copy."""
    if dimension == 2:
        ends = [pair("swirl")[name] for name in "ab"]
    else:
        first = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(48,) * 3), 2)
        first, x = (first - first.min()) / np.ptp(first), np.indices(first.shape)
        bent = x + 2 * np.sin(2 * np.pi * np.roll(x, 1, axis=0) / 48)
        ends = [first, ndimage.map_coordinates(first, bent, mode="nearest")]
    return [ndimage.zoom(x, np.divide(side, x.shape), order=1).clip(0) for x in ends]


def peak() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20


if __name__ == "__main__":
    side, dimension, steps = map(int, sys.argv[1:])
    options = MODEL | {"method": "material", "steps": steps}
    ft.geodesic(*inputs(17, dimension), **options).at(0.5)  # This compiles.
    path, seconds = timed(ft.geodesic, *inputs(side, dimension), **options)
    found = {"solve": seconds, "peak": peak(), "energy": path.energy.total}
    if MPI.COMM_WORLD.rank == 0:
        with tempfile.TemporaryDirectory() as folder:
            print(json.dumps(found | {"save": timed(path.save, folder)[1], "saved_peak": peak()}))
