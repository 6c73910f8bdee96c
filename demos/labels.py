"""Where do the labels and landmarks of one image lie in another?

A geodesic holds a deformation, and `path.warp` carries things along it. Here a brain slice is bent
by a known map, so that the answer can be checked. Labels and points are given on the first image,
in its own pixels, whatever the size of the solve.
"""

import argparse
import json
from dataclasses import asdict
from pathlib import Path

from mpi4py import MPI

import numpy as np
from matplotlib.figure import Figure
from scipy.ndimage import map_coordinates

import fem_transport as ft

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("--quick", action="store_true", help="solve a small version, in seconds")
parser.add_argument("-o", "--output", type=Path, default="out/labels", metavar="DIR")
args = parser.parse_args()
size = 33 if args.quick else "full"

samples = Path(ft.__file__).parent / "_cli" / "samples"  # `fem-transport example` copies these.
a = ft.read_image(samples / "c.png")
labels = np.digitize(a, [0.2, 0.55, 0.78])  # These are background, fluid, grey and white matter.
points = np.array([(row, column) for row in range(28, 95, 15) for column in range(29, 75, 10)])

# Each row slides sideways, by up to 6 pixels.
rows, columns = np.indices(a.shape)
slide = 6 * np.sin(2 * np.pi * rows / (len(a) - 1))
b = map_coordinates(a, [rows, columns - slide], order=1)
true_labels = map_coordinates(labels, [rows, columns - slide], order=0)
true_points = points + np.outer(slide[points[:, 0], 0], (0, 1))

# The motion is small, and every further step would blur the detail that guides it.
saved = {"output": args.output / "path", "overwrite": True}
path = ft.geodesic(a, b, size=size, steps=1, delta=0.01, gamma=0.01, **saved)

numbers = {"geodesic": asdict(path.energy)}
for name, t in ("left in place", 0), ("carried", 1):
    errors = np.linalg.norm(path.warp(points, to=t) - true_points, axis=1)
    right = (path.warp(labels, to=t, labels=True) == true_labels)[true_labels > 0]
    numbers[name] = {"mean error in pixels": errors.mean(), "right labels": right.mean()}

if MPI.COMM_WORLD.rank == 0:
    figure = Figure(figsize=(10, 5), layout="constrained")
    grid = figure.subplots(2, 5, subplot_kw={"xticks": [], "yticks": []})
    for above, below, t in zip(*grid, np.linspace(0, 1, 5), strict=True):
        above.set_title(f"t = {t}")
        above.imshow(path.warp(a, to=t), cmap="gray", vmin=0, vmax=1)
        above.plot(*path.warp(points, to=t).T[::-1], "r.")
        below.imshow(path.warp(labels, to=t, labels=True), interpolation="nearest")
    grid[0, -1].plot(*true_points.T[::-1], "co", fillstyle="none", markersize=8)
    figure.savefig(args.output / "figure.png", dpi=120)
    (args.output / "numbers.json").write_text(json.dumps(numbers, indent=2))
    print(json.dumps(numbers, indent=2))
