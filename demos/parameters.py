"""What do δ and γ do?

A ring moves by more than its radius and loses a third of its brightness. A small δ makes the source
dear, so that mass must move. A large γ makes strain dear, so that it moves in one piece or not at
all. Each panel has the inner images of one path.
"""

import numpy as np
from common import Demo, bump, costs, sheet, show

import fem_transport as ft

demo = Demo(__file__, __doc__)
n = 13 if demo.quick else 41
deltas, gammas = ((0.01, 100), (1e-4, 1)) if demo.quick else ((0.01, 1, 100), (1e-4, 0.01, 1))
a, b = (1.6 * (bump(n, (x, x), 0.27) - bump(n, (x, x), 0.16)) for x in (0.38, 0.62))
a, b = a / a.max(), 2 / 3 * b / b.max()

paths = {
    (delta, gamma): ft.geodesic(
        a, b, steps=4, delta=delta, gamma=gamma, **demo.saved_as(f"delta_{delta}_gamma_{gamma}")
    )
    for delta in deltas
    for gamma in gammas
}

if demo.reports:
    figure, grid = sheet([""] * (len(deltas) + 1), len(gammas), aspect=1 / 3)
    panels = {"the inputs": np.hstack([a, np.full_like(a, np.nan), b])}
    panels |= {f"δ = {d}, γ = {g}": np.hstack(path.images[1:-1]) for (d, g), path in paths.items()}
    for axes, (title, panel) in zip([grid[0, 0], *grid[1:].flat], panels.items(), strict=True):
        show(axes, panel, interpolation="bilinear")
        axes.set_title(title, loc="left", size=10, pad=4)
    demo.report(figure, {f"delta {d}, gamma {g}": costs(path) for (d, g), path in paths.items()})
