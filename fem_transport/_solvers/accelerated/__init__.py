"""Loose solves with momentum, from several starts."""

import math

from fem_transport._solvers.method import Method

# Beyond so many pixels, cells of one pixel would need far more memory than the grid's solver does.
_MOST_CELLS = {2: 70_000, 3: 33_000}
_WIDER_CELL = {2: 2**0.5, 3: 2.0}


def polishing_cell(pixels: int, dimension: int) -> float:
    """Return the side, in pixels, of the cells of the mesh that polishes a path."""
    return 1.0 if pixels <= _MOST_CELLS[dimension] else _WIDER_CELL[dimension]


def _loosened(tol: float, cells: int, dimension: int) -> float:
    """On a large domain sweeps are dear, and change the path little.

    So the tolerance grows with the square root of the work, from 64² cells, up to tenfold.
    """
    work = cells * 3 ** (dimension - 2) / 64**2
    return round(tol * min(max(math.sqrt(work), 1), 10), 4)


METHOD = Method(__name__, loosened=_loosened)
