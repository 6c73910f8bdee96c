"""Does mass go around an obstacle?

A bump crosses the channel [0, 1] × [0, 0.5], whose walls let it slip. On a mesh with a round hole
the way is longer, so the distance must exceed that in the empty channel. A viscous bump passes on
one side. Without viscosity, one that meets the obstacle head-on splits.
"""

import argparse
import json
from dataclasses import asdict
from pathlib import Path

from mpi4py import MPI

import meshio
import numpy as np
from matplotlib.figure import Figure

import fem_transport as ft

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("--quick", action="store_true", help="solve a small version, in seconds")
parser.add_argument("-o", "--output", type=Path, default="out/obstacle", metavar="DIR")
args = parser.parse_args()
n = 40 if args.quick else 60  # The channel is n cells long, and n is a multiple of 20.

# Take the pixels' lattice, cut a square out of its middle, and bend that hole into a disc.
row, column = np.indices((n // 2 + 1, n + 1))
x, y = column / n, 0.5 - row / n
offsets = np.column_stack([x.ravel() - 0.5, y.ravel() - 0.25])
square, disc = abs(offsets).max(axis=1), np.linalg.norm(offsets, axis=1).clip(0.1)
bend = np.interp(square, [0.1, 0.25], [1, 0]) * (square / disc - 1)
points = (0.5, 0.25) + offsets * (1 + bend[:, None])
cells = (row * (n + 1) + column)[:-1, :-1].reshape(-1, 1) + np.array([0, n + 1, n + 2, 1])
cells = cells[abs(offsets[cells].mean(axis=1)).max(axis=1) > 0.1]
channel = args.output / "channel.msh"
if MPI.COMM_WORLD.rank == 0:  # Only this rank reads the inputs.
    args.output.mkdir(parents=True, exist_ok=True)
    meshio.write_points_cells(channel, points, {"quad": cells}, file_format="gmsh")


def bump(centre_x, centre_y):
    """A picture of the channel. The solver lays it over the mesh's bounding box."""
    r2 = ((x - centre_x) ** 2 + (y - centre_y) ** 2) / 0.1**2
    return np.exp(1 - 1 / np.maximum(1 - r2, 1e-12))


# Each case has the height at which the bump starts and ends, and the solver's keywords.
cases = {
    "viscous": (0.32, {"gamma": 1e-3, "steps": 8}),
    "inviscid": (0.25, {"method": "benamou-brenier", "steps": 32}),
}
if args.quick:
    cases = {"inviscid": (0.25, {"method": "benamou-brenier", "steps": 12, "tol": 0.01})}

paths, numbers = {}, {}
for name, (height, keywords) in cases.items():
    a, b = bump(0.22, height), bump(0.78, height)
    for place, mesh in ("obstacle", channel), ("empty", None):
        saved = {"output": args.output / f"{name}_{place}", "overwrite": True}
        path = ft.geodesic(a, b, mesh=mesh, boundary="slip", delta=0.1, **keywords, **saved)
        paths[name, place] = path
        numbers[f"{name}, {place}"] = asdict(path.energy) | {"distance": path.distance}

if MPI.COMM_WORLD.rank == 0:
    figure = Figure(figsize=(10, 1.3 * len(paths)), layout="constrained")
    blank = {"aspect": "equal", "xticks": [], "yticks": [], "facecolor": "steelblue"}
    grey = {"cmap": "gray", "vmin": 0, "vmax": 1, "shading": "gouraud"}
    grid = figure.subplots(len(paths), 5, subplot_kw=blank | {"xlim": (0, 1), "ylim": (0, 0.5)})
    for line, ((name, place), path) in zip(grid, paths.items(), strict=True):
        line[0].set_title(f"{name}, {place}: {path.distance:.4f}", loc="left", size=10)
        for axes, t in zip(line, np.linspace(0, 1, 5), strict=True):
            if place == "empty":
                axes.pcolormesh(x, y, path.at(t), **grey)
            else:
                triangles = path.cells[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3)
                axes.tripcolor(*path.points.T, triangles, path.at(t), **grey)
    figure.savefig(args.output / "figure.png", dpi=120)
    (args.output / "numbers.json").write_text(json.dumps(numbers, indent=2))
    print(json.dumps(numbers, indent=2))
