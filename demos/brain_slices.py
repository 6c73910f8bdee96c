"""Where does one brain slice need a source to become another?

Two slices, 20 mm apart, differ in shape and in mass. Below the images θ are the sources

    z_k = det ∇φ_k · θ_k∘φ_k − θ_{k−1},

the change that the deformation φ_k does not explain: blue adds intensity and red removes it.
"""

import numpy as np
from common import SAMPLES, Demo, costs, sheet, show

import fem_transport as ft

demo = Demo(__file__, __doc__)
size, steps = (33, 4) if demo.quick else (129, 16)

files = SAMPLES / "brain_z80.png", SAMPLES / "brain_z100.png"
path = ft.geodesic(*files, size=size, steps=steps, delta=0.01, gamma=0.1, **demo.saved_as("path"))

if demo.reports:
    columns, (height, width) = steps // 2 + 1, path.images[0].shape
    figure, grid = sheet(["images", "", "sources", ""], columns, height / width)
    limit = np.percentile(abs(path.sources), 99.9)
    for k, image in enumerate(path.images):
        show(grid[:2].flat[k], image, rf"$\theta_{{{k}}}$")
    for k, source in enumerate(path.sources, start=1):
        show(grid[2:].flat[k], source, f"$z_{{{k}}}$", cmap="RdBu", vmin=-limit, vmax=limit)
    first, last = path.images[0].sum(), path.images[-1].sum()
    mass = {"change": last / first - 1, "added by the source": path.sources.sum() / first}
    demo.report(figure, {"geodesic": costs(path), "mass": mass})
