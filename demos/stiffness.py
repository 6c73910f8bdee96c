"""What if one part of the picture is stiffer than the rest?

A bar grows longer at both ends. With the model's own viscosity it stretches evenly. A term of our
own charges for strain in the left half, so that half moves in one piece, and the right one gives.
"""

import numpy as np
import ufl
from common import Demo, box, costs, sheet, show

import fem_transport as ft

demo = Demo(__file__, __doc__)
n = 17 if demo.quick else 65  # a step is a whole number of cells
a, b = (box(n, (0.5, 0.5), sides=(0.25, length)) for length in (0.5, 0.75))


def stiff_left(step):
    """x and u follow the array's axes, so x[1] runs from 0 on the left to 1 on the right."""
    strain = ufl.sym(step.grad_u)
    return (1 - ufl.tanh((step.x[1] - 0.45) / 0.03)) / 4 * ufl.inner(strain, strain)


model = {"steps": 4, "delta": 0.01, "gamma": 0.01, "lame_lambda": 0, "boundary": "free"}
paths = {
    name: ft.geodesic(a, b, model="metamorphosis", terms=terms, **model, **demo.saved_as(name))
    for name, terms in {"even": {}, "stiff_left": {"stiffness": stiff_left}}.items()
}

if demo.reports:
    figure, grid = sheet(["one stiffness everywhere", "a stiff left half"], 5)
    numbers = {}
    for line, (name, path) in zip(grid, paths.items(), strict=True):
        for axes, t in zip(line, np.linspace(0, 1, 5), strict=True):
            show(axes, path.at(t), interpolation="bilinear")
            y, x = np.moveaxis(path.deformation(t)[:: n // 16, :: n // 16] * (n - 1), -1, 0)
            for lines in (x, y), (x.T, y.T):
                axes.plot(*lines, "tab:orange", lw=0.6, scalex=False, scaley=False)
        left, middle, right = path.deformation()[n // 2, [n // 4, n // 2, 3 * n // 4], 1]
        stretches = {"left stretch": 4 * (middle - left), "right stretch": 4 * (right - middle)}
        numbers[name] = costs(path) | stretches
    demo.report(figure, numbers)
