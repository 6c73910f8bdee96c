"""Does a ball go around an obstacle in space?

A ball crosses a box of tetrahedra, in which a square pillar stands in its way. The walls let it
slip. Its way is longer than in the empty box, and half-way it lies beside the pillar.
"""

import argparse
import json
from dataclasses import asdict
from pathlib import Path

from mpi4py import MPI

import numpy as np
from dolfinx import fem, mesh
from matplotlib.figure import Figure

import fem_transport as ft

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("--quick", action="store_true", help="solve a small version, in seconds")
parser.add_argument("-o", "--output", type=Path, default="out/pillar", metavar="DIR")
args = parser.parse_args()
n = 1 if args.quick else 2  # A length of 0.1 has n cells.

box = mesh.create_box(MPI.COMM_WORLD, [(0, 0, 0), (1, 0.6, 0.4)], (10 * n, 6 * n, 4 * n))
cells = np.arange(box.topology.index_map(3).size_local, dtype=np.int32)
x, y, _ = mesh.compute_midpoints(box, 3, cells).T
around = mesh.create_submesh(box, 3, cells[(abs(x - 0.5) > 0.1) | (abs(y - 0.2) > 0.1)])[0]


def ball(domain, centre):
    function = fem.Function(fem.functionspace(domain, ("P", 1)))
    function.interpolate(lambda x: np.exp(-((((x.T - centre) / 0.12) ** 2).sum(axis=1) ** 2)))
    return function


paths, numbers = {}, {}
for name, domain in ("pillar", around), ("empty", box):
    a, b = ball(domain, (0.2, 0.28, 0.2)), ball(domain, (0.8, 0.28, 0.2))
    options = {"method": "benamou-brenier", "steps": 8 * n, "delta": 0.01, "tol": 0.01}
    paths[name] = path = ft.geodesic(a, b, output=args.output / name, overwrite=True, **options)
    height = np.average(path.points[:, 1], weights=path.at(0.5))
    numbers[name] = asdict(path.energy) | {"distance": path.distance, "y half-way": height}

if MPI.COMM_WORLD.rank == 0:
    figure = Figure(figsize=(10, 3), layout="constrained")
    blank = {"aspect": "equal", "xticks": [], "yticks": [], "facecolor": "steelblue"}
    grey = {"cmap": "gray", "vmin": 0, "vmax": 1, "shading": "gouraud"}
    grid = figure.subplots(2, 5, subplot_kw=blank | {"xlim": (0, 1), "ylim": (0, 0.6)})
    for line, (name, path) in zip(grid, paths.items(), strict=True):
        line[0].set_title(f"{name}: {path.distance:.4f}", loc="left", size=10)
        # Show the faces of the tetrahedra that lie in the middle plane.
        in_plane = np.isclose(path.points[path.cells, 2], 0.2)
        faces = path.cells[in_plane & (in_plane.sum(axis=1, keepdims=True) == 3)].reshape(-1, 3)
        for axes, t in zip(line, np.linspace(0, 1, 5), strict=True):
            axes.tripcolor(*path.points[:, :2].T, faces, path.at(t), **grey)
    figure.savefig(args.output / "figure.png", dpi=120)
    (args.output / "numbers.json").write_text(json.dumps(numbers, indent=2))
    print(json.dumps(numbers, indent=2))
