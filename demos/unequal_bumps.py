"""What happens to mass that has nowhere to go?

On a torus, a large bump in the corners becomes a small one in the centre. The source z removes
the surplus at the cost z²/δ. The larger δ is, the less is carried and the more is faded. With a
large γ, the bump travels in one piece while it loses mass.
"""

from common import Demo, bump, correlation, costs, fade, frames, rows

import fem_transport as ft

demo = Demo(__file__, __doc__)
n, steps = (16, 4) if demo.quick else (64, 9)
a = bump(n, (0, 0), radius=0.5, periodic=True)
b = bump(n, (0.5, 0.5), radius=0.3, periodic=True)

pictures, numbers = {}, {}
for delta, gamma in (1, 5e-4), (10, 5e-4), (100, 5e-4), (0.1, 1):
    saved = demo.saved_as(f"delta_{delta}_gamma_{gamma}")
    path = ft.geodesic(a, b, steps=steps, delta=delta, gamma=gamma, boundary="periodic", **saved)
    pictures[f"δ = {delta}, γ = {gamma}"] = frames(path)
    match = correlation(path.at(0.5), fade(path))
    numbers[f"delta {delta}, gamma {gamma}"] = costs(path) | {"match with a fade": match}

if demo.reports:
    demo.report(rows(pictures), numbers)
