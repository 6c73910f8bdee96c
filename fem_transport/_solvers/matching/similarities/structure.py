"""For any two modalities: edges lie in the same places and directions, whichever side is bright."""

from dataclasses import dataclass

import numpy as np

from fem_transport._arrays import Floats
from fem_transport._solvers.matching.settings import Law
from fem_transport._solvers.matching.similarity import LevelImage, Similarity


@dataclass(frozen=True)
class Structure(Similarity):
    """Compares the structure tensor, which is the local mean of ∇I ∇Iᵀ over all channels.

    The tensor is scaled so that faint and strong edges count alike.
    """

    laws: tuple[Law, Law]  # One is for pictures, and one for volumes.
    weight: float = 2.5
    width: float = 0.45  # The tensor is averaged over this width.
    surroundings: float = 2.0  # An edge's strength is set against that within this width.
    relative: float = 0.25  # The surroundings have this share in the strength that counts as usual.
    directional: float = 0.75  # This share of the part that has no direction is taken out.
    faint: float = 0.01  # What is fainter is not raised to full strength.

    def features(self, image: LevelImage) -> list[Floats]:
        slopes, d = image.slopes(image.values), image.raster.dimension
        tensor = {
            (i, j): image.around(np.einsum("...c,...c", slopes[i], slopes[j]), self.width)
            for i in range(d)
            for j in range(i + 1)
        }
        power = np.sum([tensor[i, i] for i in range(d)], axis=0)
        usual = power + self.relative * (image.around(power, self.surroundings) - power)
        usual += self.faint**2 + image.noise**2
        factor = self.weight / np.sqrt(usual * (power + 0.1 * usual))
        return [
            factor * (entry - self.directional / d * power if i == j else 2**0.5 * entry)
            for (i, j), entry in tensor.items()
        ]

    def law(self, dimension: int) -> Law:
        return self.laws[dimension - 2]


SIMILARITY = Structure(
    (
        Law(cell=4, gamma=1.8, bend=9, softening=0.3, stiffening=1.3),
        Law(cell=5, gamma=2, bend=4, softening=0.3),
    )
)
