"""What does viscosity change?

On a torus, a bump in the corners goes to the centre. The shortest way for its mass is to split in
four. Tearing costs γ W(∇φ), so with a large γ the bump takes the longer way in one piece, at the
transport cost mass × distance² = 0.317 × 0.5.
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
parser.add_argument("-o", "--output", type=Path, default="out/viscosity", metavar="DIR")
args = parser.parse_args()
n, steps = (20, 4) if args.quick else (128, 9)

# Maas, Rumpf, Schönlieb and Simon (2015) print these energies for K = 9, δ = 0.1 and two γ.
published = {
    5e-4: {"transport": 0.02784, "source": 0.00107, "viscous": 0.01285},
    5: {"transport": 0.15560, "source": 0.00275, "viscous": 0.00140},
}

r2 = ((np.indices((n, n)) / n - 0.5) ** 2).sum(axis=0) / 0.5**2
b = np.exp(1 - 1 / np.maximum(1 - r2, 1e-12))
a = np.roll(b, n // 2, axis=(0, 1))
# A whole bump may take any of the four diagonals.
translates = [np.roll(a, (i * n // 4, j * n // 4), axis=(0, 1)) for i in (-1, 1) for j in (-1, 1)]

paths, numbers = {}, {}
for gamma, theirs in published.items():
    saved = {"output": args.output / f"gamma_{gamma}", "overwrite": True}
    path = ft.geodesic(a, b, steps=steps, delta=0.1, gamma=gamma, boundary="periodic", **saved)
    ours = asdict(path.energy)
    beside = [f"{term} {ours[term]:.5f} (paper {theirs[term]:.5f})" for term in theirs]
    paths[f"γ = {gamma}:  {', '.join(beside)}"] = path
    match = max(np.corrcoef(path.at(0.5).flat, moved.flat)[0, 1] for moved in translates)
    numbers[f"gamma {gamma}"] = ours | {"match with a translate": match}
    numbers[f"gamma {gamma}, published"] = theirs

if MPI.COMM_WORLD.rank == 0:
    figure = Figure(figsize=(10, 4.6), layout="constrained")
    for axes, (title, path) in zip(figure.subplots(len(paths)), paths.items(), strict=True):
        frames = [np.pad(path.at(t), 1, constant_values=1) for t in np.linspace(0, 1, 5)]
        axes.imshow(np.hstack(frames), cmap="gray", vmin=0, vmax=1)
        axes.set_title(title, loc="left")
        axes.set_axis_off()
    figure.savefig(args.output / "figure.png", dpi=120)
    (args.output / "numbers.json").write_text(json.dumps(numbers, indent=2))
    print(json.dumps(numbers, indent=2))
