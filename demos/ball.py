"""Does a ball travel through a volume in one piece?

An array with three axes is a volume, and the model is the same on hexahedra. The ball moves along
the cube's diagonal. The figure shows the brightest value along each line of sight.
"""

import argparse
import json
from dataclasses import asdict
from pathlib import Path

from mpi4py import MPI

import numpy as np
from matplotlib.figure import Figure

import fem_transport as ft

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("--quick", action="store_true", help="solve a small version, in seconds")
parser.add_argument("-o", "--output", type=Path, default="out/ball", metavar="DIR")
args = parser.parse_args()
n, steps = (7, 2) if args.quick else (33, 4)


def ball(centre):
    r2 = ((np.indices((n, n, n)) / (n - 1) - centre) ** 2).sum(axis=0) / 0.3**2
    return np.exp(1 - 1 / np.maximum(1 - r2, 1e-12))


saved = {"output": args.output / "path", "overwrite": True}
path = ft.geodesic(ball(0.35), ball(0.65), steps=steps, delta=0.1, gamma=1e-3, **saved)

match = np.corrcoef(path.at(0.5).flat, ball(0.5).flat)[0, 1]
numbers = {"ball": asdict(path.energy) | {"match with the translate": match}}

if MPI.COMM_WORLD.rank == 0:
    figure = Figure(figsize=(10, 4.6), layout="constrained")
    for axes, axis, title in zip(figure.subplots(2), (0, 2), ("above", "the side"), strict=True):
        frames = [np.pad(volume.max(axis), 1, constant_values=1) for volume in path.images]
        axes.imshow(np.hstack(frames), cmap="gray", vmin=0, vmax=1)
        axes.set_title(f"from {title}", loc="left")
        axes.set_axis_off()
    figure.savefig(args.output / "figure.png", dpi=120)
    (args.output / "numbers.json").write_text(json.dumps(numbers, indent=2))
    print(json.dumps(numbers, indent=2))
