"""Where do the labels and landmarks of one image lie in another?

A geodesic holds a deformation, and `path.warp` carries things along it. Here a brain slice is bent
by a known map, so that the answer can be checked. Labels and points are given on the first image,
in its own pixels, whatever the size of the solve.
"""

import numpy as np
from common import SAMPLES, Demo, costs, sheet, show
from scipy.ndimage import map_coordinates

import fem_transport as ft

demo = Demo(__file__, __doc__)
size = 33 if demo.quick else 129

a = ft.read_image(SAMPLES / "brain_z90.png")
labels = np.digitize(a, [0.2, 0.55, 0.78])  # background, then roughly fluid, grey and white matter
points = np.array([(row, column) for row in range(56, 190, 30) for column in range(58, 150, 20)])

# Each row slides sideways, by up to 12 pixels.
rows, columns = np.indices(a.shape)
slide = 12 * np.sin(2 * np.pi * rows / (len(a) - 1))
b = map_coordinates(a, [rows, columns - slide], order=1)
true_labels = map_coordinates(labels, [rows, columns - slide], order=0)
true_points = points + np.outer(slide[points[:, 0], 0], (0, 1))

# The motion is small, and every further step would blur the detail that guides it.
path = ft.geodesic(a, b, size=size, steps=1, delta=0.01, gamma=0.01, **demo.saved_as("path"))

if demo.reports:
    figure, grid = sheet(["images and points", "labels"], 5, a.shape[0] / a.shape[1])
    for above, below, t in zip(*grid, np.linspace(0, 1, 5), strict=True):
        show(above, path.warp(a, to=t), f"t = {t}")
        above.plot(*path.warp(points, to=t).T[::-1], "r.")
        carried = path.warp(labels, to=t, labels=True)
        show(below, carried, cmap="viridis", vmax=3, interpolation="nearest")
    grid[0, -1].plot(*true_points.T[::-1], "co", fillstyle="none", ms=8)

    brain = true_labels > 0
    numbers = {"geodesic": costs(path)}
    for name, t in ("left in place", 0), ("carried", 1):
        errors = np.linalg.norm(path.warp(points, to=t) - true_points, axis=1)
        right = path.warp(labels, to=t, labels=True) == true_labels
        numbers[name] = {"mean error in pixels": errors.mean(), "right labels": right[brain].mean()}
    demo.report(figure, numbers)
