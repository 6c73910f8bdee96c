"""What does viscosity change?

On a torus, a bump in the corners goes to the centre. The shortest way for its mass is to split in
four. Tearing costs γ W(∇φ), so with a large γ the bump takes the longer way in one piece, at the
transport cost mass × distance² = 0.317 × 0.5.
"""

import numpy as np
from common import Demo, bump, correlation, costs, frames, rows

import fem_transport as ft

# Maas, Rumpf, Schönlieb and Simon (2015), for K = 9 and δ = 0.1.
PUBLISHED = {
    5e-4: {"transport": 0.02784, "source": 0.00107, "viscous": 0.01285},
    5: {"transport": 0.15560, "source": 0.00275, "viscous": 0.00140},
}

demo = Demo(__file__, __doc__)
n, steps = (20, 4) if demo.quick else (128, 9)
a, b = (bump(n, (x, x), radius=0.5, periodic=True) for x in (0, 0.5))
# A whole bump may take any of the four diagonals.
translates = [np.roll(a, (i * n // 4, j * n // 4), (0, 1)) for i in (-1, 1) for j in (-1, 1)]

pictures, numbers = {}, {}
for gamma, published in PUBLISHED.items():
    saved = demo.saved_as(f"gamma_{gamma}")
    path = ft.geodesic(a, b, steps=steps, delta=0.1, gamma=gamma, boundary="periodic", **saved)
    found = costs(path)
    beside = [f"{term} {found[term]:.5f} (paper {cost:.5f})" for term, cost in published.items()]
    pictures[f"γ = {gamma}:  {', '.join(beside)}"] = frames(path, 5)
    match = max(correlation(path.at(0.5), moved) for moved in translates)
    numbers[f"gamma {gamma}"] = found | {"match with a translate": match}
    numbers[f"gamma {gamma}, published"] = published | {"total": sum(published.values())}

if demo.reports:
    demo.report(rows(pictures), numbers)
