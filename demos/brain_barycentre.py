"""What is the mean of several brain slices?

The barycentre θ minimises Σ λ_m distance(θ, θ_m)², here with equal weights λ. A small γ lets the
slices deform onto each other; a large one leaves the mean of their pixels. The plot shows what each
slice's path pays for transport, source and viscosity at γ = 1.
"""

from dataclasses import astuple

import numpy as np
from common import SAMPLES, Demo, costs, sheet, show

import fem_transport as ft

demo = Demo(__file__, __doc__)
size, steps, heights = (17, 2, (70, 90, 110)) if demo.quick else (129, 4, (70, 80, 90, 100, 110))

files = [SAMPLES / f"brain_z{height}.png" for height in heights]
means = {
    gamma: ft.barycentre(
        files, size=size, steps=steps, delta=0.1, gamma=gamma, **demo.saved_as(f"gamma_{gamma}")
    )
    for gamma in (0.01, 0.1, 1, 10)
}

if demo.reports:
    paths = dict(zip((file.stem for file in files), means[1].paths, strict=True))
    slices = np.array([path.images[-1] for path in paths.values()])
    figure, grid = sheet(["slices", "barycentres"], 5, slices.shape[1] / slices.shape[2])
    for axes, name, image in zip(grid[0], paths, slices, strict=False):
        show(axes, image, name)
    numbers = {}
    for axes, (gamma, mean) in zip(grid[1], means.items(), strict=False):
        show(axes, mean.image, f"γ = {gamma}")
        departure = np.linalg.norm(mean.image - slices.mean(axis=0)) / np.linalg.norm(mean.image)
        numbers[f"gamma {gamma}"] = costs(mean) | {"departure from the pixel mean": departure}

    plot = grid[1, -1].inset_axes((0.27, 0.1, 0.7, 0.8), yscale="log", xlim=(-0.5, 2.5))
    plot.set_title("costs at γ = 1", size=10)
    plot.tick_params(which="both", labelsize=7)
    for name, path in paths.items():
        plot.plot(["transport", "source", "viscous"], astuple(path.energy), "_", ms=20, label=name)
        numbers[f"{name} at gamma 1"] = costs(path)
    plot.legend(fontsize=6, markerscale=0.4, frameon=False, loc="lower right", handlelength=1)
    demo.report(figure, numbers)
