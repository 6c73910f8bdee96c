"""Which source suits which change?

One blob grows while it moves, and another appears from nothing. The quadratic source makes mass
as cheaply in empty space as inside an object. Fisher–Rao multiplies the mass that is there, so the
new blob starts slowly. L¹ charges only for the total that is made, wherever that happens.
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
parser.add_argument("-o", "--output", type=Path, default="out/sources", metavar="DIR")
args = parser.parse_args()
n, steps = (15, 2) if args.quick else (65, 8)


def blob(row, column, radius):
    """A smooth bump of height one on black."""
    y, x = np.indices((n, n)) / (n - 1)
    r2 = ((y - row) ** 2 + (x - column) ** 2) / radius**2
    return np.exp(1 - 1 / np.maximum(1 - r2, 1e-12))


newcomer = blob(0.82, 0.8, 0.15)
a, b = 0.5 * blob(0.22, 0.22, 0.17), blob(0.22, 0.5, 0.17) + 0.8 * newcomer

paths, numbers = {}, {}
# δ has another unit under each source. At these values the first blob moves, and is not faded.
for source, delta in ("quadratic", 3), ("fisher-rao", 30), ("l1", 0.3):
    saved = {"output": args.output / source, "overwrite": True}
    path = ft.geodesic(a, b, steps=steps, source=source, delta=delta, gamma=1e-3, **saved)
    paths[f"{source}, δ = {delta}"] = path
    share = path.at(0.5)[n // 2 :].sum() / b[n // 2 :].sum()
    numbers[source] = asdict(path.energy) | {"share of the new blob at half time": share}

if MPI.COMM_WORLD.rank == 0:
    figure = Figure(figsize=(10, 5.4), layout="constrained")
    for axes, (title, path) in zip(figure.subplots(len(paths)), paths.items(), strict=True):
        frames = [np.pad(path.at(t), 1, constant_values=1) for t in np.linspace(0, 1, 7)]
        axes.imshow(np.hstack(frames), cmap="gray", vmin=0, vmax=1)
        axes.set_title(title, loc="left")
        axes.set_axis_off()
    figure.savefig(args.output / "figure.png", dpi=120)
    (args.output / "numbers.json").write_text(json.dumps(numbers, indent=2))
    print(json.dumps(numbers, indent=2))
