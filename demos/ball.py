"""Does a ball travel through a volume in one piece?

An array with three axes is a volume, and the model is the same on hexahedra. The ball moves along
the cube's diagonal. The figure shows the brightest value along each line of sight.
"""

from common import Demo, bump, correlation, costs, rows

import fem_transport as ft

demo = Demo(__file__, __doc__)
n, steps = (9, 2) if demo.quick else (33, 4)
a, moved, b = (bump(n, (x, x, x), radius=0.3) for x in (0.35, 0.5, 0.65))

path = ft.geodesic(a, b, steps=steps, delta=0.1, gamma=1e-3, **demo.saved_as("path"))

if demo.reports:
    views = {"from above": path.images.max(axis=1), "from the side": path.images.max(axis=3)}
    match = correlation(path.at(0.5), moved)
    demo.report(rows(views), {"ball": costs(path) | {"match with the translate": match}})
