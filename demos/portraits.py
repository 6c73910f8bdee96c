"""What lies between two portraits?

The photographs are in colour, and all channels share one deformation. A cross-fade, which has no
deformation and costs ‖A − B‖²/δ, is shown below the geodesic.
"""

import numpy as np
from common import SAMPLES, Demo, costs, frames, rows

import fem_transport as ft

demo = Demo(__file__, __doc__)
size, steps = (25, 4) if demo.quick else (129, 8)

files = SAMPLES / "astronaut.png", SAMPLES / "cat.png"
path = ft.geodesic(*files, size=size, steps=steps, delta=0.01, gamma=0.01, **demo.saved_as("path"))

if demo.reports:
    a, b = path.images[0], path.images[-1]
    figure = rows({"geodesic": frames(path), "cross-fade": np.linspace(a, b, 9)})
    fade_cost = (((a - b) / path.scale) ** 2).mean() / path.parameters.delta
    demo.report(figure, {"geodesic": costs(path), "cross-fade": {"total": fade_cost}})
