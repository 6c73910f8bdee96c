"""How does this model differ from metamorphosis?

A light and a dark square change places. The two models charge z²/δ for different sources:

    transport       z = det ∇φ · θ_next∘φ − θ     intensity is mass, and compression brightens it
    metamorphosis   z = θ_next∘φ − θ              intensity is paint, and moving it is free

The demo measures how far each path strays from the total mass, which is the same at both ends.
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
parser.add_argument("-o", "--output", type=Path, default="out/metamorphosis", metavar="DIR")
args = parser.parse_args()
n, steps = (17, 2) if args.quick else (65, 8)


def box(centre, sides):
    """The share of each pixel that a rectangle covers, so that all grids see the same mass."""
    inside = np.divide(sides, 2) - abs(np.dstack(np.indices((n, n))) / (n - 1) - centre)
    return np.clip(inside * (n - 1) + 0.5, 0, 1).prod(axis=-1)


top, bottom = box((0.375, 0.5), sides=0.25), box((0.625, 0.5), sides=0.25)
a, b = 0.5 * top + bottom, top + 0.5 * bottom

paths, numbers = {}, {}
for model in "transport", "metamorphosis":
    saved = {"output": args.output / model, "overwrite": True}
    paths[model] = path = ft.geodesic(a, b, steps=steps, delta=0.01, gamma=1, model=model, **saved)
    changes = path.images.sum(axis=(1, 2)) / a.sum() - 1
    numbers[model] = asdict(path.energy) | {"largest change of mass": abs(changes).max()}

if MPI.COMM_WORLD.rank == 0:
    figure = Figure(figsize=(10, 2.9), layout="constrained")
    for axes, (title, path) in zip(figure.subplots(len(paths)), paths.items(), strict=True):
        frames = [np.pad(path.at(t), 1, constant_values=1) for t in np.linspace(0, 1, 9)]
        axes.imshow(np.hstack(frames), cmap="gray", vmin=0, vmax=1)
        axes.set_title(title, loc="left")
        axes.set_axis_off()
    figure.savefig(args.output / "figure.png", dpi=120)
    (args.output / "numbers.json").write_text(json.dumps(numbers, indent=2))
    print(json.dumps(numbers, indent=2))
