"""The default method: loose solves on the grid from several starts, and then particles."""

import math

from fem_transport._solvers import settings
from fem_transport._solvers.method import Method


def polishing_cell(pixels: int, dimension: int) -> float:
    """Return the side, in pixels, of the cells of the mesh that polishes a path."""
    return 1.0 if pixels <= settings.MOST_PIXEL_CELLS[dimension] else settings.WIDER_CELL[dimension]


def _loosened(tol: float, cells: int, dimension: int) -> float:
    work = cells * 3 ** (dimension - 2) / settings.CHEAP_CELLS
    return round(tol * min(max(math.sqrt(work), 1), settings.MOST_LOOSENING), 4)


METHOD = Method(__name__, own=("bend", "landmarks", "mask"), loosened=_loosened)
