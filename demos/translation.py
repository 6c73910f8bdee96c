"""Does a shape travel to its translate, or fade into it?

A geodesic minimises, over the inner images θ and the deformations φ = id + u,

    E = K Σ ∫ |u|² θ + z²/δ + γ W(∇φ) dx,     z = det ∇φ · θ_next∘φ − θ,

the costs of transport, of the source z and of viscosity. For a shape that moves whole, the
transport cost is its mass times the squared distance. A fixed boundary holds the background back,
and so drags on the shape; a free one does not.
"""

from common import Demo, box, bump, correlation, costs, rows

import fem_transport as ft

demo = Demo(__file__, __doc__)
n = 33 if demo.quick else 65  # both make a step a whole number of cells

# The start, the exact translate half-way, and the end.
bumps = [bump(n, (x, x), radius=0.2) for x in (0.3, 0.5, 0.7)]
squares = [box(n, (x, x), sides=0.25) for x in (0.3125, 0.5, 0.6875)]

pictures, numbers = {}, {}
for boundary in "free", "fixed":
    for name, (a, moved, b), gamma in ("bump", bumps, 0.1), ("square", squares, 0.01):
        saved = demo.saved_as(f"{name}_{boundary}")
        path = ft.geodesic(a, b, steps=4, delta=0.1, gamma=gamma, boundary=boundary, **saved)
        pictures[f"{name}, γ = {gamma}, {boundary} boundary"] = path.images
        match = correlation(path.at(0.5), moved)
        numbers[f"{name}, {boundary}"] = costs(path) | {"match with the translate": match}

if demo.reports:
    demo.report(rows(pictures), numbers)
