"""Find the cells of an unstructured mesh that hold given points."""

import ctypes
from pathlib import Path

import numpy as np

from fem_transport._arrays import Floats, Integers

HEADER = Path(__file__).with_suffix(".h")


class MeshSearch(ctypes.Structure):
    """This mirrors `mesh_search` in mesh_search.h. It sorts a mesh's cells into a grid of bins."""

    _fields_ = (
        ("points", ctypes.c_void_p),
        ("cells", ctypes.c_void_p),
        ("bin_starts", ctypes.c_void_p),
        ("bin_cells", ctypes.c_void_p),
        ("walls", ctypes.c_void_p),
        ("corner", ctypes.c_double * 2),
        ("bins_per_length", ctypes.c_double * 2),
        ("bins", ctypes.c_int32 * 2),
        ("wall_count", ctypes.c_int32),
    )

    def __init__(self, points: Floats, cells: Integers, walls: Integers) -> None:
        corner, extent = points.min(axis=0), np.ptp(points, axis=0)
        bins = np.ceil(3 * extent * np.sqrt(len(cells) / extent.prod())).astype(int)
        places = (points[cells] - corner) * (bins / extent)
        low, high = (np.minimum(p.astype(int), bins - 1) for p in (places.min(1), places.max(1)))
        sizes = high - low + 1
        counts = sizes.prod(axis=1)
        cell = np.repeat(np.arange(len(cells)), counts)
        within = np.arange(len(cell)) - (np.cumsum(counts) - counts)[cell]
        rows, columns = low[cell].T + np.divmod(within, sizes[cell, 1])
        bin_of = rows * bins[1] + columns
        # The cell whose centre is nearest to a bin's is the likeliest to hold a point of it.
        offset = np.column_stack([rows, columns]) + 0.5 - places.mean(axis=1)[cell]
        order = np.lexsort(((offset**2).sum(axis=1), bin_of))
        starts = np.searchsorted(bin_of[order], np.arange(bins.prod() + 1))
        self._arrays = [np.ascontiguousarray(points, np.float64)] + [
            np.ascontiguousarray(array, np.int32) for array in (cells, starts, cell[order], walls)
        ]
        super().__init__(
            *(array.ctypes.data for array in self._arrays),
            tuple(corner),
            tuple(bins / extent),
            tuple(bins),
            len(walls),
        )
