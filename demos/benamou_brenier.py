"""What does the source do without viscosity?

The bumps of unequal_bumps.py, for γ = 0:

    minimise ∫∫ θ|v|² + z²/δ   subject to   ∂ₜθ + div(θv) = z.

The problem is convex, and the augmented Lagrangian method of Benamou and Brenier solves it.
"""

from common import Demo, bump, correlation, costs, fade, frames, rows

import fem_transport as ft

demo = Demo(__file__, __doc__)
n, steps = (16, 12) if demo.quick else (64, 60)
a = bump(n, (0, 0), radius=0.5, periodic=True)
b = bump(n, (0.5, 0.5), radius=0.3, periodic=True)

pictures, numbers = {}, {}
for delta in 1, 10, 100:
    path = ft.geodesic(
        a,
        b,
        method="benamou-brenier",
        steps=steps,
        delta=delta,
        boundary="periodic",
        **demo.saved_as(f"delta_{delta}"),
    )
    pictures[f"δ = {delta}"] = frames(path, 7)
    match = correlation(path.at(0.5), fade(path))
    numbers[f"delta {delta}"] = costs(path) | {"match with a fade": match}

if demo.reports:
    demo.report(rows(pictures), numbers)
