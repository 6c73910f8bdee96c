"""How does this model differ from metamorphosis?

A light and a dark square change places. The two models charge z²/δ for different sources:

    transport       z = det ∇φ · θ_next∘φ − θ     intensity is mass, and compression brightens it
    metamorphosis   z = θ_next∘φ − θ              intensity is paint, and moving it is free

The demo measures how far each path strays from the total mass, which is the same at both ends.
"""

from common import Demo, box, costs, frames, rows

import fem_transport as ft

demo = Demo(__file__, __doc__)
n, steps = (17, 4) if demo.quick else (65, 8)
top, bottom = (box(n, (row, 0.5), sides=0.25) for row in (0.375, 0.625))
a, b = 0.5 * top + bottom, top + 0.5 * bottom

pictures, numbers = {}, {}
for model in "transport", "metamorphosis":
    path = ft.geodesic(a, b, steps=steps, delta=0.01, gamma=1, model=model, **demo.saved_as(model))
    pictures[model] = frames(path)
    masses = path.images.sum(axis=(1, 2))
    numbers[model] = costs(path) | {"largest change of mass": abs(masses / a.sum() - 1).max()}

if demo.reports:
    demo.report(rows(pictures), numbers)
