"""Does mass go around an obstacle?

A bump crosses the channel [0, 1] × [0, 0.5], whose walls let it slip. In meshes/channel.msh a disc
stands in its way. The way round is longer, so the distance must exceed that in the empty channel.
A viscous bump passes on one side. Without viscosity, one that meets the disc head-on splits.
"""

from pathlib import Path
from typing import Any

import numpy as np
from common import GREY, Demo, bump_at, costs, sheet, show

import fem_transport as ft

MESH = Path(__file__).resolve().parents[1] / "meshes" / "channel.msh"

demo = Demo(__file__, __doc__)
# How far below the top wall the bump starts, and the solver's keywords.
cases: dict[str, tuple[float, dict[str, Any]]] = {
    "viscous": (0.18, {"gamma": 1e-3, "steps": 8}),
    "inviscid": (0.25, {"method": "benamou-brenier", "steps": 32}),
}
if demo.quick:
    cases = {"inviscid": (0.25, {"method": "benamou-brenier", "steps": 12, "tol": 0.01})}

# The pictures are laid over the mesh's bounding box. Their own grid is the empty channel.
nodes = np.moveaxis(np.indices((33, 65)), 0, -1) / 64

paths = {}
for name, (depth, keywords) in cases.items():
    a, b = (bump_at(nodes - (depth, x), radius=0.1) for x in (0.22, 0.78))
    for place, mesh in ("obstacle", MESH), ("empty", None):
        saved = demo.saved_as(f"{name}_{place}")
        path = ft.geodesic(a, b, mesh=mesh, boundary="slip", delta=0.1, **keywords, **saved)
        paths[f"{name}, {place}"] = path

if demo.reports:
    titles = [f"{name}: distance {path.distance:.4f}" for name, path in paths.items()]
    figure, grid = sheet(titles, 5, aspect=0.5)
    for line, (name, path) in zip(grid, paths.items(), strict=True):
        for axes, t in zip(line, np.linspace(0, 1, 5), strict=True):
            if name.endswith("empty"):
                show(axes, path.at(t))
                continue
            triangles = path.cells[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3)
            axes.tripcolor(*path.points.T, triangles, path.at(t), shading="gouraud", **GREY)
            axes.set(aspect="equal", xlim=(0, 1), ylim=(0, 0.5), facecolor="steelblue")
            axes.add_artist(axes.patch).set_zorder(0)  # shows through the hole
    numbers = {name: costs(path) | {"distance": path.distance} for name, path in paths.items()}
    demo.report(figure, numbers)
