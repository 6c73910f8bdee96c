"""Where was the rain between two sweeps of a radar?

`interpolate` moves each cell of rain along its way, where a cross-fade shows it twice and too
faint. The real frame half-way is known here, and is not given to the solver.
"""

from common import Demo, pair, rms, sheet, show

import fem_transport as ft

demo = Demo(__file__, __doc__)
cases = {name: pair(name) for name in (["showers"] if demo.quick else ["front", "showers"])}
series = {
    name: ft.interpolate([case["a"], case["b"]], between=3, **demo.saved_as(f"{name}.tif"))
    for name, case in cases.items()
}

if demo.reports:
    figure, grid = sheet(list(cases), 5)
    numbers = {}
    for line, (name, case) in zip(grid, cases.items(), strict=True):
        guesses = {"cross-fade": (case["a"] + case["b"]) / 2, "interpolated": series[name][2]}
        panels = {"first": case["a"], **guesses, "real": case["middle"], "last": case["b"]}
        for axes, (label, image) in zip(line, panels.items(), strict=True):
            show(axes, image, label, cmap="turbo", vmax=0.8)
        numbers[name] = {
            f"RMS error in dBZ, {label}": 60 * rms(guess - case["middle"])
            for label, guess in guesses.items()
        }
    demo.report(figure, numbers)
