"""Try all shifts of one image against another at once, by the fast Fourier transform."""

from collections.abc import Sequence

import numpy as np

from fem_transport._arrays import Floats
from fem_transport._fem.domain.grid import Grid
from fem_transport._fem.domain.mesh import Mesh


class Correlator:
    """This correlates images on one grid. Except on a torus, it pads them by a factor `reach`."""

    def __init__(self, grid: Grid, reach: float = 2) -> None:
        from scipy import fft

        self._fft, self._grid = fft, grid
        padded = [fft.next_fast_len(int(n * reach), True) for n in grid.shape]
        self._size = list(grid.shape) if grid.periodic else padded

    def spectra(self, images: Floats) -> Floats:
        """Return the transforms of images (…, *shape), which `products` takes."""
        return self._fft.rfftn(images, self._size)

    def products(self, first: Floats, second: Floats) -> Floats:
        """Return Σ first(x) second(x + s) for every shift s, from the two spectra."""
        return self._fft.irfftn(first.conj() * second, self._size)

    def shift(self, index: int | np.integer, near: Floats | float = 0.0) -> Floats:
        """Return the shift s (d,) at a flat index of the products.

        The products wrap around, so an index stands for many shifts. This is the one near `near`.
        """
        spacing = np.array(self._grid.spacing)
        lowest = np.rint(near / spacing) - np.array(self._size) // 2
        return ((np.unravel_index(index, self._size) - lowest) % self._size + lowest) * spacing


def best_shifts(grid: Grid, first: Floats, others: Sequence[Floats]) -> Floats:
    """Return the shifts (M, d) that take an image (…, C) nearest to each of the others."""
    correlator = Correlator(grid)
    greys = (image.sum(axis=-1).reshape(grid.shape) for image in (first, *others))
    start, *ends = (correlator.spectra(grey - grey.mean()) for grey in greys)
    return np.array([correlator.shift(correlator.products(start, end).argmax()) for end in ends])


def centred(grid: Grid | Mesh, shifts: Floats, weights: Sequence[float]) -> Floats:
    """Return the shortest ways (M, d) to places at these shifts, from their weighted mean.

    A circle has a mean for each gap between the places at which it can be cut open.
    """
    if not grid.periodic:
        return shifts - np.average(shifts, 0, weights)
    cut_open = (shifts - shifts[:, None]) % grid.extent
    ways = cut_open - np.average(cut_open, 1, weights)[:, None]
    best = np.average(ways**2, 1, weights).argmin(axis=0)
    return ways[best, :, np.arange(grid.dimension)].T
