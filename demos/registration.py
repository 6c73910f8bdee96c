"""Can two scans be matched if one is bright where the other is dark?

A is a T1-weighted slice of a brain. B is simulated from it: its tissues get the brightness that
they have in a T2-weighted scan, and it is turned, bent and made noisy. So the true motion is known.
"""

import argparse
import json
from pathlib import Path

from mpi4py import MPI

import numpy as np
from matplotlib.figure import Figure
from scipy import ndimage

import fem_transport as ft

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("--quick", action="store_true", help="solve a small version, in seconds")
parser.add_argument("-o", "--output", type=Path, default="out/registration", metavar="DIR")
args = parser.parse_args()

samples = Path(ft.__file__).parent / "_cli" / "samples"  # `fem-transport example` copies these.
t1 = np.pad(ft.read_image(samples / "a.png"), [(0, 0), (9, 9)])
t1 = ndimage.zoom(t1 / t1.max(), 0.7 if args.quick else 2).clip(0, 1)

# In T2, fluid is brightest and white matter is darkest, which reverses their order in T1.
brain = ndimage.binary_fill_holes(t1 > 0.2)
t2 = ndimage.gaussian_filter(brain * np.interp(t1, [0.3, 0.7, 0.95], [1, 0.55, 0.25]), 0.6)

# Each pixel of B shows the place `origins` of A.
side, pixels = len(t1), np.moveaxis(np.indices(t1.shape), 0, -1)
cos, sin = np.cos(np.radians(20)), np.sin(np.radians(20))
bent = pixels - side / 2 + 0.025 * side * np.sin(9 * pixels[..., ::-1] / side)
origins = bent @ [[cos, sin], [-sin, cos]] + side / 2
a, b = t1, ndimage.map_coordinates(t2, np.moveaxis(origins, -1, 0))
b += np.random.default_rng(0).normal(0, 0.02, b.shape)

found = ft.register(a, b, output=args.output / "map", overwrite=True)

start, end = origins[b > 0.2], pixels[b > 0.2]
numbers = {
    name: {"mean error in pixels": np.linalg.norm(points - end, axis=1).mean()}
    for name, points in (("left in place", start), ("carried", found.warp(start)))
}

if MPI.COMM_WORLD.rank == 0:
    figure = Figure(figsize=(8, 2.3), layout="constrained")
    row = figure.subplots(1, 4, subplot_kw={"xticks": [], "yticks": []})
    panels = {"A: T1": a, "B: simulated T2": b, "before: A's edges on B": b, "after register": b}
    for axes, (title, image) in zip(row, panels.items(), strict=True):
        axes.imshow(image, cmap="gray", vmin=0, vmax=1)
        axes.set_title(title, fontsize=11)
    for axes, image in (row[2], a), (row[3], found.warped):
        axes.contour(image, [0.5], colors="darkorange", linewidths=0.9)
    figure.savefig(args.output / "figure.png", dpi=120)
    (args.output / "numbers.json").write_text(json.dumps(numbers, indent=2))
    print(json.dumps(numbers, indent=2))
