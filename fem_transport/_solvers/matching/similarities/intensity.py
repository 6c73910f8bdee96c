"""For two images of one modality: what is brighter in one is brighter in the other."""

from dataclasses import dataclass

import numpy as np

from fem_transport._arrays import Floats
from fem_transport._fem.domain import Grid
from fem_transport._fem.domain.resampling import transfer
from fem_transport._solvers.matching.settings import Law
from fem_transport._solvers.matching.similarity import LevelImage, Similarity

_LIGHTING = 0.08  # The brightness is levelled over this share of the longest side.
_WIDTH = {2: 2.2, 3: 4.0}  # Contrast is local to this many pixels, and slopes to half as many.
_FAINT_CONTRAST, _FAINT_EDGE = 0.05, 0.02  # What is fainter is not raised to full strength.


@dataclass(frozen=True)
class Intensity(Similarity):
    """Compares the brightness without its smooth gain, the local contrast and the slopes."""

    laws: tuple[Law, Law]  # One is for pictures, and one for volumes.
    brightness: float
    contrast: float
    slopes: float

    def features(self, image: LevelImage) -> list[Floats]:
        width = _WIDTH[image.raster.dimension]
        grey, *tints = np.moveaxis(image.values, -1, 0)

        def contrast(values: Floats) -> Floats:
            detail = values - image.around(values, width)
            power = image.around(detail**2, width)
            return self.contrast * detail / np.sqrt(power + _FAINT_CONTRAST**2 + image.noise**2)

        slopes = image.slopes(grey)
        power = image.around((slopes**2).sum(axis=0), width / 2)
        slopes *= self.slopes / np.sqrt(power + _FAINT_EDGE**2 + image.noise**2)
        levelled = self.brightness * _levelled(grey, image.raster)
        return [levelled, *map(contrast, (grey, *tints)), *slopes]

    def law(self, dimension: int) -> Law:
        return self.laws[dimension - 2]


def _levelled(grey: Floats, raster: Grid) -> Floats:
    """Divide out a smooth gain. It is estimated from the bright pixels, which show it best."""
    light, width = grey.clip(0), _LIGHTING * raster.extent.max()
    coarse = raster.with_cells(np.ceil(2 * raster.extent / width).astype(int))
    moments = transfer(np.stack([light, light**2], axis=-1), raster, coarse, width)
    means = np.array([light.mean(), np.square(light).mean()]) + 1e-12
    first, second = np.moveaxis(moments / means + 0.02, -1, 0)
    return grey * transfer((first / second)[..., None], coarse, raster)[..., 0]


SIMILARITY = Intensity(
    (
        Law(cell=2, gamma=3.3, bend=4.0, softening=0.9, follows_edges=1.5, caution=0.6),
        Law(cell=3, gamma=1.3, bend=2.8, softening=0.6, stiffening=1.6),
    ),
    brightness=8,
    contrast=1.3,
    slopes=3.4,
)
# A frame suffers more from a wrong motion than from a missed one, so the first of these is stiff.
# The second is for frames that show the same things, and lets those pass each other.
FOR_FRAMES, FOR_RIGID_THINGS = (
    Intensity((law, law._replace(cell=3, follows_edges=0)), brightness=8, contrast=0.8, slopes=1.3)
    for law in (
        Law(cell=3, gamma=6, bend=4.5, softening=0.7, caution=1, stiffening=1.1),
        Law(cell=2, gamma=2, bend=3, softening=0.85, caution=1, stiffening=0.8, follows_edges=1.5),
    )
)
