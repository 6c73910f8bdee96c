"""What a similarity is: the features that it takes from an image, and what their mismatch costs."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
import ufl
from scipy import ndimage
from ufl.core.expr import Expr

from fem_transport._arrays import Floats
from fem_transport._fem.domain import Grid
from fem_transport._solvers.matching.settings import Law


@dataclass(frozen=True)
class LevelImage:
    """An image on one level, with the filters that features are made of. Lengths are in pixels."""

    raster: Grid
    values: Floats  # The first channel of (*shape, C) is the brightness, and the others are tints.
    noise: float  # This is the standard deviation of the brightness's white noise.

    def slopes(self, values: Floats) -> Floats:
        """Return the derivatives (d, *shape, …) of an array (*shape, …)."""
        return np.array(np.gradient(values, *self._sides, axis=range(self.raster.dimension)))

    def around(self, values: Floats, width: float) -> Floats:
        """Return the Gaussian mean of an array (*shape) around each pixel."""
        return ndimage.gaussian_filter(values, width / self._sides, mode="nearest", truncate=2.5)

    @property
    def _sides(self) -> Floats:
        return np.divide(self.raster.spacing, min(self.raster.spacing)).astype(np.float32)


class Similarity(ABC):
    """Two images match where their features agree."""

    @abstractmethod
    def features(self, image: LevelImage) -> list[Floats]:
        """Arrays (*shape), scaled so that a difference of one is a clear mismatch."""

    @abstractmethod
    def law(self, dimension: int) -> Law:
        """Say how the motion is held together when these features pull at it."""

    @staticmethod
    def loss(squares: Expr) -> Expr:
        """Return the cost in UFL of the features' squared differences.

        It must grow with each of them.

        The logarithm lets a large mismatch count for little, so what only one image shows does not
        pull.
        """
        return ufl.ln(1 + sum(squares))
