"""What do δ and γ do?

A ring moves by more than its radius and loses a third of its brightness. A small δ makes the source
dear, so that mass must move. A large γ makes strain dear, so that it moves in one piece or not at
all. Each panel has the inner images of one path.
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
parser.add_argument("-o", "--output", type=Path, default="out/parameters", metavar="DIR")
args = parser.parse_args()
n, steps = (13, 2) if args.quick else (41, 4)
deltas, gammas = ((0.01, 100), (1e-4, 1)) if args.quick else ((0.01, 1, 100), (1e-4, 0.01, 1))


def ring(centre):
    """The difference of two bumps, with a peak of one."""
    r2 = ((np.indices((n, n)) / (n - 1) - centre) ** 2).sum(axis=0)
    outer, inner = (np.exp(-1 / np.maximum(1 - r2 / radius**2, 1e-12)) for radius in (0.27, 0.16))
    return (outer - inner) / (outer - inner).max()


a, b = ring(0.38), 2 / 3 * ring(0.62)

panels, numbers = {"the inputs": [a, np.ones_like(a), b]}, {}
for delta in deltas:
    for gamma in gammas:
        saved = {"output": args.output / f"delta_{delta}_gamma_{gamma}", "overwrite": True}
        path = ft.geodesic(a, b, steps=steps, delta=delta, gamma=gamma, **saved)
        panels[f"δ = {delta}, γ = {gamma}"] = path.images[1:-1]
        numbers[f"delta {delta}, gamma {gamma}"] = asdict(path.energy)

if MPI.COMM_WORLD.rank == 0:
    figure = Figure(figsize=(10, 5.7), layout="constrained")
    grid = figure.subplots(1 + len(deltas), len(gammas), subplot_kw={"visible": False})
    for axes, (title, images) in zip([grid[0, 0], *grid[1:].flat], panels.items(), strict=True):
        axes.imshow(np.hstack(images), cmap="gray", vmin=0, vmax=1, interpolation="bilinear")
        axes.set(title=title, xticks=[], yticks=[], visible=True)
    figure.savefig(args.output / "figure.png", dpi=120)
    (args.output / "numbers.json").write_text(json.dumps(numbers, indent=2))
    print(json.dumps(numbers, indent=2))
