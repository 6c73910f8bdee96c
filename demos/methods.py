"""How do the default method and the material one differ on one pair?

Both minimise the same energy. The default keeps every inner image on the pixel grid, and each step
resamples it. `method="material"` follows particles, and draws each frame from the two inputs.
"""

from common import Demo, costs, pair, rms, rows

import fem_transport as ft

demo = Demo(__file__, __doc__)
thinned = 3 if demo.quick else 1
a, b, middle = (pair("swirl")[name][::thinned, ::thinned] for name in ("a", "b", "middle"))
model = {"steps": 4 if demo.quick else 8, "delta": 1, "gamma": 0.03, "boundary": "free"}

paths = {
    method: ft.geodesic(a, b, method=method, **model, **demo.saved_as(method))
    for method in ("accelerated", "material")
}

if demo.reports:
    times, top = (0, 1 / 3, 2 / 3, 1), max(a.max(), b.max())
    figure = rows({method: [path.at(t) / top for t in times] for method, path in paths.items()})
    fade = rms((a + b) / 2 - middle)
    numbers = {
        method: costs(path) | {"error half-way over a fade's": rms(path.at(0.5) - middle) / fade}
        for method, path in paths.items()
    }
    demo.report(figure, numbers)
