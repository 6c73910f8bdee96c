"""What lies between two portraits?

The photographs are in colour, and all channels share one deformation. A cross-fade, which has no
deformation and costs ‖A − B‖²/δ, is shown below the geodesic. The model knows brightness and no
faces, so in the last row landmarks tie eyes to eyes, and nose to nose.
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
parser.add_argument("-o", "--output", type=Path, default="out/portraits", metavar="DIR")
args = parser.parse_args()
size, steps = (25, 2) if args.quick else (129, 8)

samples = Path(ft.__file__).parent / "_cli" / "samples"  # `fem-transport example` copies these.
files = samples / "astronaut.png", samples / "cat.png"

saved = {"output": args.output / "path", "overwrite": True}
path = ft.geodesic(*files, size=size, steps=steps, delta=0.01, gamma=0.01, **saved)

landmarks = samples / "astronaut.csv", samples / "cat.csv"
stiff = {"delta": 0.1, "gamma": 0.1, "lame_lambda": 1, "bend": 0.1, "boundary": "slip"}
tied = ft.geodesic(
    *files,
    method="material",
    model="metamorphosis",
    landmarks=landmarks,
    size=size if args.quick else "full",
    steps=steps,
    output=args.output / "tied",
    overwrite=True,
    **stiff,
)

a, b = path.images[0], path.images[-1]
fade_cost = np.mean(((a - b) / path.scale) ** 2) / path.parameters.delta
numbers = {"geodesic": asdict(path.energy), "cross-fade": asdict(ft.Energy(0, fade_cost, 0))}

if MPI.COMM_WORLD.rank == 0:
    times = np.linspace(0, 1, 9)
    rows = {
        "geodesic": [path.render(t) for t in times],
        "cross-fade": np.linspace(path.render(0), path.render(1), len(times)),
        "metamorphosis with landmarks": [tied.render(t) for t in times],
    }
    figure = Figure(figsize=(10, 4.3), layout="constrained")
    for axes, (title, frames) in zip(figure.subplots(3), rows.items(), strict=True):
        axes.imshow(np.hstack(frames).clip(0, 1))
        axes.set_title(title, loc="left")
        axes.set_axis_off()
    figure.savefig(args.output / "figure.png", dpi=120)
    (args.output / "numbers.json").write_text(json.dumps(numbers, indent=2))
    print(json.dumps(numbers, indent=2))
