"""Find the cells of an unstructured mesh that hold given points."""

import ctypes
from pathlib import Path

import numpy as np

from fem_transport._arrays import Floats, Integers
from fem_transport._fem.domain.cell import Cell

HEADERS = tuple(Path(__file__).with_name(f"mesh_{name}.h") for name in ("search", "cells", "walls"))
_BINS_OF_A_NODE = {2: 4, 3: 1}  # In space, finer bins would each list too many of the same cells.


class MeshSearch(ctypes.Structure):
    """This mirrors `mesh_search` in mesh_search.h. It sorts cells and walls into a grid of bins."""

    _fields_ = (
        *((name, ctypes.c_void_p) for name in ("points", "maps", "cells", "across", "walls")),
        *((name, ctypes.c_void_p * 2) for name in ("cell_bins", "wall_bins")),
        ("corner", ctypes.c_double * 3),
        ("bins_per_length", ctypes.c_double * 3),
        ("bins", ctypes.c_int32 * 3),
    )

    def __init__(self, points: Floats, cells: Integers, across: Integers) -> None:
        """`across` has the cell beyond each facet of each cell, or −1 at a wall."""
        cell, corner, extent = Cell.of(points, cells), points.min(axis=0), np.ptp(points, axis=0)
        density = _BINS_OF_A_NODE[cell.dimension] * len(points) / extent.prod()
        bins = np.ceil(extent * density ** (1 / cell.dimension)).astype(int)
        places = (points - corner) * (bins / extent)
        owners, sides = np.nonzero(across < 0)
        facets = cell.facets[sides]
        numbers = (
            *(cells, across, np.column_stack([owners, facets])),
            *_binned(places[cells], bins),
            *_binned(places[np.take_along_axis(cells[owners], facets, axis=1)], bins),
        )
        self._arrays: list[np.ndarray] = [
            *(np.ascontiguousarray(a, np.float64) for a in (points, _maps(cell, points[cells]))),
            *(np.ascontiguousarray(a, np.int32) for a in numbers),
        ]
        at = tuple(array.ctypes.data for array in self._arrays)
        super().__init__(*at[:5], at[5:7], at[7:], *map(tuple, (corner, bins / extent, bins)))


def _maps(cell: Cell, vertices: Floats) -> Floats:
    """Return what mesh_cells.h reads of each cell, as an array (m, V, d).

    A simplex has its first vertex and the inverse of its Jacobian. A box has the coefficients of
    its map, where the bits of v say which coordinates the monomial v has.
    """
    if cell.is_simplex:
        inverses = np.linalg.inv((vertices[:, 1:] - vertices[:, :1]).swapaxes(1, 2))
        return np.concatenate([vertices[:, :1], inverses], axis=1)
    for axis, is_far in enumerate(cell.vertices.T):
        far = np.flatnonzero(is_far)
        vertices[:, far] -= vertices[:, far - 2**axis]
    return vertices


def _binned(places: Floats, bins: Integers) -> tuple[Integers, Integers]:
    """List the shapes (m, vertices, d) that may reach into each bin, and where each list starts."""
    low, high = (np.minimum(p.astype(int), bins - 1) for p in (places.min(1), places.max(1)))
    sizes, centres = high - low + 1, places.mean(axis=1)
    counts = sizes.prod(axis=1)
    shape = np.repeat(np.arange(len(places)), counts)
    within = np.arange(len(shape)) - (np.cumsum(counts) - counts)[shape]
    bin_of, distance = np.zeros(len(shape), int), np.zeros(len(shape))
    for axis, count in enumerate(bins):
        within, index = np.divmod(within, sizes[shape, axis])
        index += low[shape, axis]
        bin_of = bin_of * count + index
        distance += (index + 0.5 - centres[shape, axis]) ** 2
    # The shape whose centre is nearest to a bin's is the likeliest to hold a point of it.
    order = np.lexsort((distance, bin_of))
    return np.searchsorted(bin_of[order], np.arange(bins.prod() + 1)), shape[order]
