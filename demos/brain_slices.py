"""Where does one brain slice need a source to become another?

Two slices, 20 mm apart, differ in shape and in mass. Below the images θ are the sources

    z_k = det ∇φ_k · θ_k∘φ_k − θ_{k−1},

the change that the deformation φ_k does not explain: blue adds intensity and red removes it.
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
parser.add_argument("-o", "--output", type=Path, default="out/brain_slices", metavar="DIR")
args = parser.parse_args()
size, steps = (33, 2) if args.quick else ("full", 16)

samples = Path(ft.__file__).parent / "_cli" / "samples"  # `fem-transport example` copies these.
files = samples / "a.png", samples / "b.png"

saved = {"output": args.output / "path", "overwrite": True}
path = ft.geodesic(*files, size=size, steps=steps, delta=0.01, gamma=0.1, **saved)

first, last = path.images[0].sum(), path.images[-1].sum()
mass = {"change": last / first - 1, "added by the source": path.sources.sum() / first}
numbers = {"geodesic": asdict(path.energy), "mass": mass}

if MPI.COMM_WORLD.rank == 0:
    figure = Figure(figsize=(10, 6.2), layout="constrained")
    grid = figure.subplots(4, steps // 2 + 1, subplot_kw={"visible": False})
    limit = np.percentile(abs(path.sources), 99.9)
    for k, image in enumerate(path.images):
        grid[:2].flat[k].imshow(image, cmap="gray", vmin=0, vmax=1)
        grid[:2].flat[k].set(title=rf"$\theta_{{{k}}}$", xticks=[], yticks=[], visible=True)
    for k, source in enumerate(path.sources, start=1):
        grid[2:].flat[k].imshow(source, cmap="RdBu", vmin=-limit, vmax=limit)
        grid[2:].flat[k].set(title=f"$z_{{{k}}}$", xticks=[], yticks=[], visible=True)
    figure.savefig(args.output / "figure.png", dpi=120)
    (args.output / "numbers.json").write_text(json.dumps(numbers, indent=2))
    print(json.dumps(numbers, indent=2))
