"""Where does each point of a relaxed heart go when it contracts?

`register` needs no parameter. The cavity of the left ventricle is outlined in both images, so the
outline that `warp` carries over can be held against the true one.
"""

import numpy as np
from common import Demo, pair, sheet, show

import fem_transport as ft

demo = Demo(__file__, __doc__)
names = ["heart1"] if demo.quick else ["heart1", "heart2"]
cases = {name: pair(name) for name in names}
maps = {name: ft.register(c["a"], c["b"], **demo.saved_as(name)) for name, c in cases.items()}


def dice(first: np.ndarray, second: np.ndarray) -> float:
    return 2 * np.logical_and(first, second).sum() / (first.sum() + second.sum())


if demo.reports:
    figure, grid = sheet(names, 4)
    numbers = {}
    for line, name, case, found in zip(grid, names, cases.values(), maps.values(), strict=True):
        before, truth = case["labels_a"] > 0, case["labels_b"] > 0
        carried, jacobian = found.warp(before, labels=True), found.jacobian()
        show(line[0], case["a"], "A")
        show(line[1], found.warped, "A, warped")
        show(line[2], case["b"], "B: true in cyan, carried in red")
        show(line[3], np.log2(jacobian), "red shrinks", cmap="RdBu", vmin=-2, vmax=2)
        for index, region, colour in (0, before, "r"), (2, truth, "c"), (2, carried, "r"):
            line[index].contour(region, [0.5], colors=colour, linewidths=0.8)
        numbers[name] = {
            "Dice in place": dice(before, truth),
            "Dice carried": dice(carried, truth),
            "least Jacobian": jacobian.min(),
        }
    demo.report(figure, numbers)
