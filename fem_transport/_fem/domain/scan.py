"""An image that lies anywhere in the domain, and may have gaps."""

from typing import NamedTuple

import numpy as np

from fem_transport._arrays import Floats
from fem_transport._fem.domain import Grid
from fem_transport._fem.domain.sampling import sample

_TAIL = 0.5  # per cent of the pixels, at each end, that have no say in an image's range
_MOST_SAMPLES = 100_000


class Scan(NamedTuple):
    """An image on its own grid, and the homogeneous map from there to the domain."""

    grid: Grid
    values: Floats  # (*shape, C)
    visibility: Floats | None  # (*shape): zero under a mask
    to_domain: Floats

    @property
    def nodal(self) -> Floats:
        """The values (n, C)."""
        return self.values.reshape(self.grid.node_count, -1)

    def places(self, points: Floats) -> Floats:
        """Points (m, d) of the domain, on the grid."""
        return mapped(np.linalg.inv(self.to_domain), points)

    def weights(self, places: Floats) -> Floats:
        """Its trust there, which fades within a pixel beyond the edge."""
        beyond = abs(places - places.clip(0, self.grid.extent)) / self.grid.spacing
        inside = (1 - beyond).clip(0).prod(axis=1)
        if self.visibility is None:
            return inside
        return inside * sample(self.grid, self.visibility.ravel(), places)


def value_range(values: Floats) -> tuple[float, float]:
    """Without outliers, unless nothing else stands out."""
    sample = values.ravel()[:: (values.size // _MOST_SAMPLES) | 1]
    low, high = np.percentile(sample, [_TAIL, 100 - _TAIL])
    if low == high and (others := values[values != low]).size:
        low, high = sorted([low, np.median(others)])
    return float(low), float(high if high > low else low + 1)


def mapped(matrix: Floats, points: Floats) -> Floats:
    return points @ matrix[:-1, :-1].T + matrix[:-1, -1]
