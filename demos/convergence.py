"""How fast do the published scheme and the default method converge?

Both join two brain slices by a cascade of K = 2, 4, 8 and 16 steps, on finer and finer grids. A
sweep updates the deformations and then the images. For each K, the figure shows the root mean
square change of the images in a sweep, and the energy, on the finest grid with that K.
"""

import argparse
import json
from dataclasses import asdict
from pathlib import Path

from mpi4py import MPI

from matplotlib.figure import Figure

import fem_transport as ft

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("--quick", action="store_true", help="solve a small version, in seconds")
parser.add_argument("-o", "--output", type=Path, default="out/convergence", metavar="DIR")
args = parser.parse_args()
size, counts = (17, [2, 4]) if args.quick else ("full", [2, 4, 8, 16])

samples = Path(ft.__file__).parent / "_cli" / "samples"  # `fem-transport example` copies these.
files = samples / "a.png", samples / "b.png"
model = {"steps": counts[-1], "coarsest_steps": counts[0], "delta": 0.01, "gamma": 0.1}
model |= {"polish": "off"}  # Both stay on the grid, so that their sweeps can be compared.

paths, numbers = {}, {}
for method in "paper", "accelerated":
    saved = {"output": args.output / method, "overwrite": True}
    paths[method] = path = ft.geodesic(*files, size=size, method=method, **model, **saved)
    effort = {"sweeps": len(path.history), "seconds": path.history[-1].seconds}
    numbers[method] = asdict(path.energy) | effort

if MPI.COMM_WORLD.rank == 0:
    figure = Figure(figsize=(10, 5), layout="constrained")
    changes, energies = figure.subplots(2, len(counts), sharex=True)
    for method, path in paths.items():
        for steps, above, below in zip(counts, changes, energies, strict=True):
            level = max(row.level for row in path.history if row.steps == steps)
            history = [row for row in path.history if row.level == level]
            sweeps = [row.sweep for row in history]
            above.loglog(sweeps, [row.change for row in history], ".-", label=method)
            below.semilogx(sweeps, [row.energy for row in history], ".-")
            above.set_title(f"K = {steps}, {history[0].nodes} nodes", size=10)
            below.set_xlabel("sweep")
    changes[0].set_ylabel("change of the images")
    changes[0].legend()
    energies[0].set_ylabel("energy")
    figure.savefig(args.output / "figure.png", dpi=120)
    (args.output / "numbers.json").write_text(json.dumps(numbers, indent=2))
    print(json.dumps(numbers, indent=2))
