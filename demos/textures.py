"""What lies between three textures?

For weights λ in thirds, the barycentre θ minimises Σ λ_m distance(θ, θ_m)². The triangle has the
textures in its corners. Beside it are the paths from its centre to each of them.
"""

import numpy as np
from common import SAMPLES, WIDTH, Demo, costs, show
from matplotlib.figure import Figure

import fem_transport as ft

demo = Demo(__file__, __doc__)
size, steps = (13, 2) if demo.quick else (97, 4)

# Crops at full resolution keep the grain.
names = "brick", "grass", "gravel"
textures = [ft.read_image(SAMPLES / f"{name}.png")[:size, :size] for name in names]

thirds = [(i, j, 3 - i - j) for i in range(3) for j in range(3) if 0 < i + j <= 3]
means = {
    weights: ft.barycentre(
        textures,
        weights,
        steps=steps,
        delta=0.1,
        gamma=1,
        **demo.saved_as("weights_{}{}{}".format(*weights)),
    )
    for weights in thirds
}

if demo.reports:
    figure = Figure(figsize=(WIDTH, 0.62 * WIDTH))
    triangle = figure.add_gridspec(
        4, 8, left=0, right=0.62, bottom=0, top=1, wspace=0.1, hspace=0.05
    )
    images = dict(zip([(3, 0, 0), (0, 3, 0), (0, 0, 3)], textures, strict=True))
    images |= {weights: mean.image for weights, mean in means.items()}
    for (i, j, k), image in images.items():
        label = ", ".join("0⅓⅔1"[weight] for weight in (i, j, k))
        show(figure.add_subplot(triangle[3 - k, 2 * j + k : 2 * j + k + 2]), image, label)

    beside = figure.add_gridspec(
        steps + 1, 3, left=0.64, right=1, bottom=0, top=1, wspace=0.05, hspace=0.05
    )
    for column, path in zip(beside.subplots(squeeze=False).T, means[1, 1, 1].paths, strict=True):
        for axes, image in zip(column, path.images, strict=True):
            show(axes, image)

    numbers = {}
    for weights, mean in means.items():
        blend = np.average(textures, axis=0, weights=weights)
        numbers["weights {}:{}:{}".format(*weights)] = costs(mean) | {
            "brightness over the blend's": mean.image.mean() / blend.mean(),
            "contrast over the blend's": mean.image.std() / blend.std(),
        }
    demo.report(figure, numbers)
