"""Does surplus mass leave through a free boundary, or fade?

A rectangle becomes a square with a third of its mass. The boundary is free, so mass may be pushed
out of the picture at the cost of transport and viscosity, or be removed by the source z at the
cost z²/δ. The demo measures which share of the surplus the source removes.
"""

from common import Demo, box, correlation, costs, fade, frames, rows

import fem_transport as ft

demo = Demo(__file__, __doc__)
n, steps = (17, 4) if demo.quick else (65, 9)
a = box(n, (0.5, 0.5), sides=(0.375, 0.5))
b = box(n, (0.5, 0.5), sides=0.25)

pictures, numbers = {}, {}
for delta in 0.01, 1, 10:
    saved = demo.saved_as(f"delta_{delta}")
    path = ft.geodesic(a, b, steps=steps, delta=delta, gamma=0.01, boundary="free", **saved)
    pictures[f"δ = {delta}"] = frames(path)
    numbers[f"delta {delta}"] = costs(path) | {
        "share removed by the source": path.sources.sum() / (b - a).sum(),
        "match with a fade": correlation(path.at(0.5), fade(path)),
    }

if demo.reports:
    demo.report(rows(pictures), numbers)
