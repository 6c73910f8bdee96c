"""Does surplus mass leave through a free boundary, or fade?

A rectangle becomes a square with a third of its mass. The boundary is free, so mass may be pushed
out of the picture at the cost of transport and viscosity, or be removed by the source z at the
cost z²/δ. The demo measures which share of the surplus the source removes.

The first three runs are the paper's: they start from the cross-fade and stay on the grid, and at
δ = 1 they find a fade. The last run tries the default starts, and finds a cheaper path at that δ.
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
parser.add_argument("-o", "--output", type=Path, default="out/rectangles", metavar="DIR")
args = parser.parse_args()
n, steps, deltas = (17, 3, (0.01, 1)) if args.quick else (65, 9, (0.01, 0.1, 1))


def box(centre, sides):
    """The share of each pixel that a rectangle covers, so that all grids see the same mass."""
    inside = np.divide(sides, 2) - abs(np.dstack(np.indices((n, n))) / (n - 1) - centre)
    return np.clip(inside * (n - 1) + 0.5, 0, 1).prod(axis=-1)


a, b = box(0.5, sides=(0.375, 0.5)), box(0.5, sides=0.25)

runs = [(delta, "blend", {"start": "blend", "polish": "off"}) for delta in deltas]
runs += [] if args.quick else [(deltas[-1], "default", {})]
model = {"steps": steps, "gamma": 0.01, "boundary": "free"}

paths, numbers = {}, {}
for delta, name, start in runs:
    saved = {"output": args.output / f"delta_{delta}_{name}", "overwrite": True}
    path = ft.geodesic(a, b, delta=delta, **start, **model, **saved)
    paths[f"δ = {delta}, {name} start"] = path
    numbers[f"delta {delta}, {name} start"] = asdict(path.energy) | {
        "share removed by the source": path.sources.sum() / (b - a).sum(),
        "match with a fade": np.corrcoef(path.at(0.5).flat, (a + b).flat)[0, 1],
    }

if MPI.COMM_WORLD.rank == 0:
    figure = Figure(figsize=(10, 5.8), layout="constrained")
    for axes, (title, path) in zip(figure.subplots(len(paths)), paths.items(), strict=True):
        frames = [np.pad(path.at(t), 1, constant_values=1) for t in np.linspace(0, 1, 9)]
        axes.imshow(np.hstack(frames), cmap="gray", vmin=0, vmax=1)
        axes.set_title(title, loc="left")
        axes.set_axis_off()
    figure.savefig(args.output / "figure.png", dpi=120)
    (args.output / "numbers.json").write_text(json.dumps(numbers, indent=2))
    print(json.dumps(numbers, indent=2))
