"""Describe an image that may lie anywhere in the domain, and may have gaps."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fem_transport._arrays import Floats
from fem_transport._fem.domain import Grid
from fem_transport._fem.domain.resampling import transfer
from fem_transport._fem.domain.sampling import sample
from fem_transport._fem.threads import in_threads

_TAIL = 0.5  # This percentage of the pixels at each end is left out of an image's range.
_MOST_SAMPLES = 100_000
_BLUR = 0.7  # A reduced copy is blurred over this many of its own pixels.
_FAINTEST = 1e-9
_BATCH = 2**16  # This many nodes are worked on at a time.


class Scan(NamedTuple):
    """A scan is an image on its own grid, with the homogeneous map from there to the domain."""

    grid: Grid
    values: Floats  # (*shape, C)
    visibility: Floats | None  # (*shape); it is zero under a mask
    to_domain: Floats

    @property
    def nodal(self) -> Floats:
        """The values (n, C)."""
        return self.values.reshape(self.grid.node_count, -1)

    @property
    def stretches(self) -> Floats:
        """The length in the domain of a unit along each axis of the grid."""
        return np.linalg.norm(self.to_domain[:-1, :-1], axis=0)

    def places(self, points: Floats) -> Floats:
        """Return where points (m, d) of the domain lie on the grid."""
        return mapped(np.linalg.inv(self.to_domain), points)

    def weights(self, places: Floats) -> Floats:
        """Return the visibility at these places. It fades out within a pixel beyond the edge."""
        inside = np.ones(len(places))
        for x, end, pixel in zip(places.T, self.grid.extent, self.grid.spacing, strict=True):
            inside *= (1 + np.minimum(x, end - x) / pixel).clip(0, 1)
        if self.visibility is None:
            return inside
        return inside * sample(self.grid, self.visibility.ravel(), places)

    def grid_with_pixels(self, side: float) -> Grid:
        """Return its grid with pixels of about this side, unless its own are larger."""
        cells = np.rint(self.grid.extent * self.stretches / side).astype(int)
        return self.grid.with_cells(cells.clip(1, self.grid.cell_shape))

    def reduced(self, grid: Grid) -> "Scan":
        """Return a copy on a coarser grid over the same box, blurred against aliasing."""
        if grid.shape == self.grid.shape:
            return self
        new, old = min(grid.spacing), min(self.grid.spacing)
        blur = _BLUR * max(new**2 - old**2, 0) ** 0.5
        if self.visibility is None:
            return Scan(grid, transfer(self.values, self.grid, grid, blur), None, self.to_domain)
        # Hidden pixels get a tiny weight, so that there is a value where nothing is visible.
        weights = self.visibility[..., None] + _FAINTEST
        sums, weights = (
            transfer(x, self.grid, grid, blur) for x in (self.values * weights, weights)
        )
        return Scan(grid, sums / weights, (weights[..., 0] - _FAINTEST).clip(0, 1), self.to_domain)


def fill_in(field: Floats, grid: Grid, values_at: Callable[[Floats], Floats]) -> Floats:
    """Set a nodal field (n, …) to a function of the nodes' positions, in batches and threads."""

    def fill(start: int) -> None:
        nodes = np.arange(start, min(start + _BATCH, grid.node_count))
        field[start : start + _BATCH] = values_at(grid.coordinates(nodes))

    in_threads(fill, range(0, grid.node_count, _BATCH))
    return field


def some_of(values: Floats) -> Floats:
    """Return evenly spread rows, which are enough for statistics."""
    return values[:: (len(values) // _MOST_SAMPLES) | 1]


def value_range(values: Floats) -> tuple[float, float]:
    """Return the lowest and the highest value without outliers.

    If all other pixels have one value, the outliers are the picture, and so they count.
    """
    low, high = np.percentile(some_of(values.reshape(-1)), [_TAIL, 100 - _TAIL])
    if low == high and (others := values[values != low]).size:
        low, high = sorted([low, np.median(others)])
    return float(low), float(high if high > low else low + 1)


def mapped(matrix: Floats, points: Floats) -> Floats:
    """Apply a homogeneous map, which is an affine map as one matrix, to points (…, d)."""
    return points @ matrix[:-1, :-1].T + matrix[:-1, -1]


def covered_up(image: Floats, hidden: NDArray[np.bool_]) -> Floats:
    """Give hidden pixels (*shape) the nearest visible value, so that their own leak nowhere."""
    from scipy.ndimage import distance_transform_edt

    if hidden.all() or not hidden.any():
        return image
    return image[tuple(distance_transform_edt(hidden, return_distances=False, return_indices=True))]
