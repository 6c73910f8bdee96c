"""Loose solves with momentum, from several starts."""

import math

from fem_transport._solvers.method import Method


def _loosened(tol: float, cells: int, dimension: int) -> float:
    """On a large domain sweeps are dear, and change the path little.

    So the tolerance grows with the square root of the work, from 64² cells, up to tenfold.
    """
    work = cells * 3 ** (dimension - 2) / 64**2
    return round(tol * min(max(math.sqrt(work), 1), 10), 4)


METHOD = Method(__name__, loosened=_loosened)
