"""How do the grid and the particles differ on one pair?

All three runs minimise the same energy. With `polish="off"` every inner image stays on the pixel
grid, and each step resamples it. The default finishes that path along particles, which carry the
two inputs. `method="material"` uses particles from the start. A synthetic flow has moved a
photograph here, so the true image half-way is known.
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
parser.add_argument("-o", "--output", type=Path, default="out/methods", metavar="DIR")
args = parser.parse_args()
stride, steps = (3, 4) if args.quick else (1, 8)

samples = Path(ft.__file__).parent / "_cli" / "samples"  # `fem-transport example` copies these.
a, middle, b = ft.read_image(samples / "swirl.tif")[:, ::stride, ::stride]
model = {"steps": steps, "delta": 1, "gamma": 0.03, "boundary": "free"}

paths, numbers = {}, {}
runs = {"grid": {"polish": "off"}, "default": {}, "material": {"method": "material"}}
for name, method in runs.items():
    saved = {"output": args.output / name, "overwrite": True}
    paths[name] = path = ft.geodesic(a, b, **method, **model, **saved)
    error = np.linalg.norm(path.at(0.5) - middle) / np.linalg.norm((a + b) / 2 - middle)
    numbers[name] = asdict(path.energy) | {"error half-way over a fade's": error}

if MPI.COMM_WORLD.rank == 0:
    figure = Figure(figsize=(10, 8.2), layout="constrained")
    for axes, (title, path) in zip(figure.subplots(len(paths)), paths.items(), strict=True):
        frames = [np.pad(path.at(t), 1, constant_values=1) for t in np.linspace(0, 1, 4)]
        axes.imshow(np.hstack(frames), cmap="gray", vmin=0, vmax=1)
        axes.set_title(title, loc="left")
        axes.set_axis_off()
    figure.savefig(args.output / "figure.png", dpi=120)
    (args.output / "numbers.json").write_text(json.dumps(numbers, indent=2))
    print(json.dumps(numbers, indent=2))
