"""What lies between three textures?

For weights λ in thirds, the barycentre θ minimises Σ λ_m distance(θ, θ_m)². The triangle has the
textures in its corners. Beside it are the paths from its centre to each of them.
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
parser.add_argument("-o", "--output", type=Path, default="out/textures", metavar="DIR")
args = parser.parse_args()
n, steps = (9, 2) if args.quick else (97, 4)

samples = Path(ft.__file__).parent / "_cli" / "samples"  # `fem-transport example` copies these.
# Cropping keeps the grain, which reducing would blur.
textures = [ft.read_image(samples / f"{name}.png")[:n, :n] for name in ("brick", "grass", "gravel")]
thirds = [(1, 1, 1), (1, 0, 2), (2, 0, 1), (2, 1, 0), (1, 2, 0), (0, 2, 1), (0, 1, 2)]
# Unrelated textures have no large motion to find, so the other starts would only take time.
model = {"steps": steps, "delta": 0.1, "gamma": 1, "start": "blend"}

means, numbers = {}, {}
for i, j, k in thirds[:2] if args.quick else thirds:
    saved = {"output": args.output / f"weights_{i}{j}{k}", "overwrite": True}
    mean = ft.barycentre(textures, weights=(i, j, k), **model, **saved)
    means[i, j, k], blend = mean, np.average(textures, axis=0, weights=(i, j, k))
    numbers[f"weights {i}:{j}:{k}"] = asdict(mean.energy) | {
        "brightness over the blend's": mean.image.mean() / blend.mean(),
        "contrast over the blend's": mean.image.std() / blend.std(),
    }

if MPI.COMM_WORLD.rank == 0:
    figure = Figure(figsize=(10, 6.6), layout="constrained")
    grid = figure.add_gridspec(4, 13)
    images = dict(zip([(3, 0, 0), (0, 3, 0), (0, 0, 3)], textures, strict=True))
    images |= {weights: mean.image for weights, mean in means.items()}
    for (i, j, k), image in images.items():
        axes = figure.add_subplot(grid[3 - k, 2 * j + k : 2 * j + k + 2])
        axes.imshow(image, cmap="gray", vmin=0, vmax=1)
        axes.set(title=", ".join("0⅓⅔1"[weight] for weight in (i, j, k)), xticks=[], yticks=[])
    axes = figure.add_subplot(grid[:, 8:])
    paths = np.pad(means[1, 1, 1].images, [(0, 0), (0, 0), (1, 1), (1, 1)], constant_values=1)
    axes.imshow(np.hstack([np.vstack(path) for path in paths]), cmap="gray", vmin=0, vmax=1)
    axes.set(title="from the centre to the corners", xticks=[], yticks=[])
    figure.savefig(args.output / "figure.png", dpi=120)
    (args.output / "numbers.json").write_text(json.dumps(numbers, indent=2))
    print(json.dumps(numbers, indent=2))
