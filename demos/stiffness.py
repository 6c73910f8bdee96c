"""What if one part of the picture is stiffer than the rest?

A bar grows longer at both ends. With the model's own viscosity it stretches evenly. Then we replace
the law by one that reads its stiffness from an image. The left half of that image is bright, so
that half of the bar moves in one piece, and the right one gives.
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
n = 17 if args.quick else 65


def box(centre, sides):
    """The share of each pixel that a rectangle covers, so that all grids see the same mass."""
    inside = np.divide(sides, 2) - abs(np.dstack(np.indices((n, n))) / (n - 1) - centre)
    return np.clip(inside * (n - 1) + 0.5, 0, 1).prod(axis=-1)


def law(step):
    """Linear elasticity in place of the Neo-Hookean law, and stiffer where there is bone."""
    strain = ufl.sym(step.grad_u)
    stiffness = 1 + step.coefficients["contrast"] * step.coefficients["bone"]
    return step.gamma * step.lame_mu * stiffness * ufl.inner(strain, strain)


def drag(step):
    """A small cost of motion. Without it, the bar would slip into the soft half to stretch."""
    return 0.02 * ufl.dot(step.u, step.u)


bone = box((0.5, 0), sides=(2, 0.9))  # An array, a file or a DOLFINx Function would do.
a, b = box(0.5, sides=(0.25, 0.5)), box(0.5, sides=(0.25, 0.75))
model = {"steps": 2 if args.quick else 4, "delta": 0.01, "gamma": 0.01, "lame_lambda": 0}
model |= {"model": "metamorphosis", "boundary": "free"}
own = {"terms": {"viscous": law, "drag": drag}, "coefficients": {"bone": bone, "contrast": 50.0}}

paths, numbers = {}, {}
for name, physics in ("even", {}), ("stiff_left", own):
    saved = {"output": args.output / name, "overwrite": True}
    paths[name] = path = ft.geodesic(a, b, **physics, **model, **saved)
    left, middle, right = path.deformation()[n // 2, [n // 4, n // 2, 3 * n // 4], 1]
    stretches = {"left stretch": 4 * (middle - left), "right stretch": 4 * (right - middle)}
    numbers[name] = asdict(path.energy) | stretches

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
