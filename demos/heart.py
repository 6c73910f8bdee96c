"""Where does each point of a relaxed heart go when it contracts?

`register` needs no parameter. The cavity of the left ventricle is outlined in both images, so the
outline that `warp` carries over can be held against the true one.
"""

import argparse
import json
from pathlib import Path

from mpi4py import MPI

import numpy as np
from matplotlib.figure import Figure

import fem_transport as ft

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("--quick", action="store_true", help="solve a small version, in seconds")
parser.add_argument("-o", "--output", type=Path, default="out/heart", metavar="DIR")
args = parser.parse_args()

samples = Path(ft.__file__).parent / "_cli" / "samples"  # `fem-transport example` copies these.
crop = np.s_[16:-16, 16:-16] if args.quick else np.s_[:, :]
a, b = (ft.read_image(samples / f"heart_{end}.png")[crop] for end in "ab")
before, truth = (ft.read_image(samples / f"heart_{end}_labels.png")[crop] > 0 for end in "ab")

found = ft.register(a, b, output=args.output / "map", overwrite=True)
carried, jacobian = found.warp(before, labels=True), found.jacobian()


def dice(region):
    """The overlap with the true cavity, from 0 for none to 1 for a perfect match."""
    return 2 * np.logical_and(region, truth).sum() / (region.sum() + truth.sum())


overlaps = {"Dice in place": dice(before), "Dice carried": dice(carried)}
numbers = {"heart": overlaps | {"least Jacobian": jacobian.min()}}

if MPI.COMM_WORLD.rank == 0:
    figure = Figure(figsize=(10, 2.8), layout="constrained")
    row = figure.subplots(1, 4, subplot_kw={"xticks": [], "yticks": []})
    panels = {"A": a, "A, warped": found.warped, "B: true cyan, carried red": b}
    for axes, (title, image) in zip(row[:3], panels.items(), strict=True):
        axes.imshow(image, cmap="gray", vmin=0, vmax=1)
        axes.set_title(title)
    for axes, region, colour in (row[0], before, "r"), (row[2], truth, "c"), (row[2], carried, "r"):
        axes.contour(region, [0.5], colors=colour, linewidths=0.8)
    row[3].imshow(np.log2(jacobian), cmap="RdBu", vmin=-2, vmax=2)
    row[3].set_title("red shrinks, blue grows")
    figure.savefig(args.output / "figure.png", dpi=120)
    (args.output / "numbers.json").write_text(json.dumps(numbers, indent=2))
    print(json.dumps(numbers, indent=2))
