"""Where was the rain between two sweeps of a radar?

`interpolate` moves each cell of rain along its way, where a cross-fade shows it twice and too
faint. The real frame half-way is known here, and is not given to the solver.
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
parser.add_argument("-o", "--output", type=Path, default="out/radar", metavar="DIR")
args = parser.parse_args()

samples = Path(ft.__file__).parent / "_cli" / "samples"  # `fem-transport example` copies these.
files = ["showers.tif"] if args.quick else ["radar.tif", "showers.tif"]

rows, numbers = [], {}
for name in files:
    first, real, last = ft.read_image(samples / name)
    frames = ft.interpolate([first, last], between=3, output=args.output / name, overwrite=True)
    guesses = {"cross-fade": (first + last) / 2, "interpolated": frames[2]}
    rows.append({"first": first, **guesses, "real": real, "last": last})
    numbers[name] = {
        f"RMS error in dBZ, {label}": 60 * np.sqrt(np.mean((guess - real) ** 2))
        for label, guess in guesses.items()
    }

if MPI.COMM_WORLD.rank == 0:
    figure = Figure(figsize=(10, 2.3 * len(rows)), layout="constrained")
    for row, panels in zip(figure.subplots(len(rows), 5, squeeze=False), rows, strict=True):
        for axes, (title, image) in zip(row, panels.items(), strict=True):
            axes.imshow(image, cmap="turbo", vmin=0, vmax=0.8)
            axes.set(title=title, xticks=[], yticks=[])
    figure.savefig(args.output / "figure.png", dpi=120)
    (args.output / "numbers.json").write_text(json.dumps(numbers, indent=2))
    print(json.dumps(numbers, indent=2))
