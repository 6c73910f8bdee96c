"""What if one part of the picture is stiffer than the rest?

A bar grows longer at both ends. With the model's own viscosity it stretches evenly. A term of our
own charges for strain in the left half, so that half moves in one piece, and the right one gives.
"""

import argparse
import json
from dataclasses import asdict
from pathlib import Path

from mpi4py import MPI

import numpy as np
import ufl
from matplotlib.figure import Figure

import fem_transport as ft

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("--quick", action="store_true", help="solve a small version, in seconds")
parser.add_argument("-o", "--output", type=Path, default="out/stiffness", metavar="DIR")
args = parser.parse_args()
n = 17 if args.quick else 65  # On both grids, a step is a whole number of cells.


def box(centre, sides):
    """The share of each pixel that a rectangle covers, so that all grids see the same mass."""
    inside = np.divide(sides, 2) - abs(np.dstack(np.indices((n, n))) / (n - 1) - centre)
    return np.clip(inside * (n - 1) + 0.5, 0, 1).prod(axis=-1)


def stiff_left(step):
    """x and u follow the array's axes, so x[1] runs from 0 on the left to 1 on the right."""
    strain = ufl.sym(step.grad_u)
    return (1 - ufl.tanh((step.x[1] - 0.45) / 0.03)) / 4 * ufl.inner(strain, strain)


a, b = box(0.5, sides=(0.25, 0.5)), box(0.5, sides=(0.25, 0.75))
model = {"steps": 4, "delta": 0.01, "gamma": 0.01, "lame_lambda": 0, "boundary": "free"}

paths, numbers = {}, {}
for name, terms in ("even", {}), ("stiff_left", {"stiffness": stiff_left}):
    saved = {"output": args.output / name, "overwrite": True}
    paths[name] = path = ft.geodesic(a, b, model="metamorphosis", terms=terms, **model, **saved)
    left, middle, right = path.deformation()[n // 2, [n // 4, n // 2, 3 * n // 4], 1]
    stretches = {"left stretch": 4 * (middle - left), "right stretch": 4 * (right - middle)}
    costs = asdict(path.energy) | path.energy.extra | {"total": path.energy.total}
    numbers[name] = costs | stretches

if MPI.COMM_WORLD.rank == 0:
    figure = Figure(figsize=(10, 4.6), layout="constrained")
    titles = "one stiffness everywhere", "a stiff left half"
    for row, title, path in zip(figure.subplots(2, 5), titles, paths.values(), strict=True):
        row[0].set_title(title, loc="left", size=10)
        for axes, t in zip(row, np.linspace(0, 1, 5), strict=True):
            axes.imshow(path.at(t), cmap="gray", vmin=0, vmax=1, interpolation="bilinear")
            y, x = np.moveaxis(path.deformation(t)[:: n // 16, :: n // 16] * (n - 1), -1, 0)
            axes.plot(x, y, x.T, y.T, color="tab:orange", lw=0.6, scalex=False, scaley=False)
            axes.set_axis_off()
    figure.savefig(args.output / "figure.png", dpi=120)
    (args.output / "numbers.json").write_text(json.dumps(numbers, indent=2))
    print(json.dumps(numbers, indent=2))
