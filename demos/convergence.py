"""How fast do the published scheme and the default method converge?

Both solve the problem of brain_slices.py by a cascade of K = 2, 4, 8 and 16 steps, on finer and
finer grids. A sweep updates the deformations and then the images. For each K, the figure shows the
root mean square change of the images in a sweep, and the energy, on the finest grid with that K.
"""

from common import SAMPLES, WIDTH, Demo, costs
from matplotlib.figure import Figure

import fem_transport as ft

demo = Demo(__file__, __doc__)
size, counts = (17, [2, 4]) if demo.quick else (129, [2, 4, 8, 16])

files = SAMPLES / "brain_z80.png", SAMPLES / "brain_z100.png"
paths = {
    method: ft.geodesic(
        *files,
        size=size,
        steps=counts[-1],
        coarsest_steps=counts[0],
        delta=0.01,
        gamma=0.1,
        method=method,
        **demo.saved_as(method),
    )
    for method in ("paper", "accelerated")
}

if demo.reports:
    figure = Figure(figsize=(WIDTH, 5), layout="constrained")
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
    numbers = {
        method: costs(path) | {"sweeps": len(path.history), "seconds": path.history[-1].seconds}
        for method, path in paths.items()
    }
    demo.report(figure, numbers)
