"""Does a shape travel to its translate, or fade into it?

A geodesic minimises, over the inner images θ and the deformations φ = id + u,

    E = K Σ ∫ |u|² θ + z²/δ + γ W(∇φ) dx,     z = det ∇φ · θ_next∘φ − θ,

the costs of transport, of the source z and of viscosity. For a shape that moves whole, the
transport cost is its mass times the squared distance. A fixed boundary holds the background back,
and so drags on the shape; a free one does not.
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
parser.add_argument("-o", "--output", type=Path, default="out/translation", metavar="DIR")
args = parser.parse_args()
n, steps = (17, 2) if args.quick else (65, 4)  # A step of the square is a whole number of cells.
x = np.indices((n, n)) / (n - 1)


def bump(t):
    r2 = ((x - 0.3 - 0.4 * t) ** 2).sum(axis=0) / 0.2**2
    return np.exp(1 - 1 / np.maximum(1 - r2, 1e-12))


def square(t):
    inside = 0.125 - abs(x - 0.3125 - 0.375 * t)
    return np.clip(inside * (n - 1) + 0.5, 0, 1).prod(axis=0)


paths, numbers = {}, {}
for boundary in "free", "fixed":
    for name, shape, gamma in ("bump", bump, 0.1), ("square", square, 0.01):
        model = {"steps": steps, "delta": 0.1, "gamma": gamma, "boundary": boundary}
        saved = {"output": args.output / f"{name}_{boundary}", "overwrite": True}
        path = ft.geodesic(shape(0), shape(1), **model, **saved)
        paths[f"{name}, γ = {gamma}, {boundary} boundary"] = path
        match = np.corrcoef(path.at(0.5).flat, shape(0.5).flat)[0, 1]
        numbers[f"{name}, {boundary}"] = asdict(path.energy) | {"match with the translate": match}

if MPI.COMM_WORLD.rank == 0:
    figure = Figure(figsize=(10, 9.2), layout="constrained")
    for axes, (title, path) in zip(figure.subplots(len(paths)), paths.items(), strict=True):
        frames = [np.pad(path.at(t), 1, constant_values=1) for t in np.linspace(0, 1, 5)]
        axes.imshow(np.hstack(frames), cmap="gray", vmin=0, vmax=1)
        axes.set_title(title, loc="left")
        axes.set_axis_off()
    figure.savefig(args.output / "figure.png", dpi=120)
    (args.output / "numbers.json").write_text(json.dumps(numbers, indent=2))
    print(json.dumps(numbers, indent=2))
