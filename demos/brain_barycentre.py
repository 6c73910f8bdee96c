"""What is the mean of several brain slices?

The barycentre θ minimises Σ λ_m distance(θ, θ_m)², here with equal weights λ. A small γ lets the
slices deform onto each other; a large one leaves the mean of their pixels. The plot shows what each
slice's path pays for transport, source and viscosity at γ = 1.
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
parser.add_argument("-o", "--output", type=Path, default="out/brain_barycentre", metavar="DIR")
args = parser.parse_args()
size, steps, names = (13, 1, "dce") if args.quick else ("full", 4, "dacbe")  # The lowest is first.
gammas = (0.01, 1, 10) if args.quick else (0.01, 0.1, 1, 10)

samples = Path(ft.__file__).parent / "_cli" / "samples"  # `fem-transport example` copies these.
files = [samples / f"{name}.png" for name in names]
# The slices lie on top of each other, so the other starts would only take time.
model = {"size": size, "steps": steps, "delta": 0.1, "start": "blend"}

means, numbers = {}, {}
for gamma in gammas:
    saved = {"output": args.output / f"gamma_{gamma}", "overwrite": True}
    mean = ft.barycentre(files, gamma=gamma, **model, **saved)
    means[gamma], slices = mean, mean.images[:, -1]
    departure = np.linalg.norm(mean.image - slices.mean(axis=0)) / np.linalg.norm(mean.image)
    numbers[f"gamma {gamma}"] = asdict(mean.energy) | {"departure from the pixel mean": departure}
costs = {f"slice {m}": asdict(path.energy) for m, path in enumerate(means[1].paths, 1)}
numbers |= {f"{name} at gamma 1": cost for name, cost in costs.items()}

if MPI.COMM_WORLD.rank == 0:
    figure = Figure(figsize=(10, 5), layout="constrained")
    above, (*below, plot) = figure.subplots(2, 5, subplot_kw={"visible": False})
    for axes, name, image in zip(above, costs, slices, strict=False):
        axes.imshow(image, cmap="gray", vmin=0, vmax=1)
        axes.set(title=name, xticks=[], yticks=[], visible=True)
    for axes, (gamma, mean) in zip(below, means.items(), strict=False):
        axes.imshow(mean.image, cmap="gray", vmin=0, vmax=1)
        axes.set(title=f"barycentre, γ = {gamma}", xticks=[], yticks=[], visible=True)
    for name, cost in costs.items():
        plot.plot(list(cost), list(cost.values()), "_", markersize=20, label=name)
    plot.set(title="costs at γ = 1", yscale="log", xlim=(-0.5, 2.5), visible=True)
    plot.tick_params(which="both", labelsize=7)
    plot.legend(fontsize=7, markerscale=0.4, frameon=False, loc="lower right")
    figure.savefig(args.output / "figure.png", dpi=120)
    (args.output / "numbers.json").write_text(json.dumps(numbers, indent=2))
    print(json.dumps(numbers, indent=2))
