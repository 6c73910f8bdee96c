"""How do the default method and the material one differ on one pair?

Both minimise the same energy. The default keeps every inner image on the pixel grid, and each step
resamples it. `method="material"` follows particles, and draws each frame from the two inputs. Here
a whirl turns the middle of a photograph, so the true image half-way is known.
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
parser.add_argument("-o", "--output", type=Path, default="out/methods", metavar="DIR")
args = parser.parse_args()
n, steps = (32, 4) if args.quick else (128, 8)

samples = Path(ft.__file__).parent / "_cli" / "samples"  # `fem-transport example` copies these.
photo = ft.read_image(samples / "astronaut.png", grey=True)


def whirled(t):
    """The photograph at time t, reduced from 256 pixels a side to n."""
    rows, columns = np.indices(photo.shape) - 127.5
    z = rows + 1j * columns
    z *= np.exp(0.6j * t * np.exp(-(abs(z / 80) ** 2)))
    turned = map_coordinates(photo, [z.real + 127.5, z.imag + 127.5], order=1, mode="nearest")
    return turned.reshape(n, 256 // n, n, 256 // n).mean(axis=(1, 3))


a, middle, b = whirled(0), whirled(0.5), whirled(1)
model = {"steps": steps, "delta": 0.1, "gamma": 0.003, "boundary": "free"}

paths, numbers = {}, {}
for method in "accelerated", "material":
    saved = {"output": args.output / method, "overwrite": True}
    paths[method] = path = ft.geodesic(a, b, method=method, **model, **saved)
    error = np.linalg.norm(path.at(0.5) - middle) / np.linalg.norm((a + b) / 2 - middle)
    numbers[method] = asdict(path.energy) | {"error half-way over a fade's": error}

if MPI.COMM_WORLD.rank == 0:
    figure = Figure(figsize=(10, 5.6), layout="constrained")
    for axes, (title, path) in zip(figure.subplots(len(paths)), paths.items(), strict=True):
        frames = [np.pad(path.at(t), 1, constant_values=1) for t in np.linspace(0, 1, 4)]
        axes.imshow(np.hstack(frames), cmap="gray", vmin=0, vmax=1)
        axes.set_title(title, loc="left")
        axes.set_axis_off()
    figure.savefig(args.output / "figure.png", dpi=120)
    (args.output / "numbers.json").write_text(json.dumps(numbers, indent=2))
    print(json.dumps(numbers, indent=2))
