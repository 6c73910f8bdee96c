"""What happens to mass that has nowhere to go?

On a torus, a large bump in the corners becomes a small one in the centre. The source z removes
the surplus at the cost z²/δ. The larger δ is, the less is carried and the more is faded. With a
large γ, the bump travels in one piece while it loses mass.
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
parser.add_argument("-o", "--output", type=Path, default="out/unequal_bumps", metavar="DIR")
args = parser.parse_args()
n, steps = (12, 2) if args.quick else (64, 9)


def bump(centre, radius):
    """A smooth bump on the torus, at a point of the diagonal."""
    offsets = (np.indices((n, n)) / n - centre + 0.5) % 1 - 0.5
    r2 = (offsets**2).sum(axis=0) / radius**2
    return np.exp(1 - 1 / np.maximum(1 - r2, 1e-12))


a, b = bump(0, radius=0.5), bump(0.5, radius=0.3)

paths, numbers = {}, {}
for delta, gamma in (1, 5e-4), (10, 5e-4), (100, 5e-4), (0.1, 1):
    saved = {"output": args.output / f"delta_{delta}_gamma_{gamma}", "overwrite": True}
    path = ft.geodesic(a, b, steps=steps, delta=delta, gamma=gamma, boundary="periodic", **saved)
    paths[f"δ = {delta}, γ = {gamma}"] = path
    match = np.corrcoef(path.at(0.5).flat, (a + b).flat)[0, 1]
    numbers[f"delta {delta}, gamma {gamma}"] = asdict(path.energy) | {"match with a fade": match}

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
