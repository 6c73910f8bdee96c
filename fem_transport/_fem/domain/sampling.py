"""Evaluate P1 or Q1 fields at any points, and invert and measure maps X ↦ X + U(X) made of them.

A point outside the domain takes the value at the nearest point inside, or wraps around a torus.
"""

import ctypes
import functools
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fem_transport._arrays import Floats, Integers
from fem_transport._fem.compiler import LANES
from fem_transport._fem.compiler.cache import call, library
from fem_transport._fem.domain import mesh_search
from fem_transport._fem.domain.cell import SHAPE, Cell
from fem_transport._fem.domain.grid import Grid
from fem_transport._fem.domain.mesh import Mesh

_SOURCE = Path(__file__).with_suffix(".c")
PLACE = SHAPE, _SOURCE.with_name("place.h")
_RESTARTS = 24
# The determinant is least at a corner of a quadrilateral, but can be least inside a hexahedron.
_LATTICE = {1: 1, 2: 2, 3: 5}


class Stencil(NamedTuple):
    """For each of m points, this holds its cell's V nodes and their shape functions there."""

    nodes: Integers  # (m, V)
    weights: Floats  # (m, V)
    slopes: Floats  # (m, V, d); zero in the directions in which a point lies outside

    def gradients(self, field: Floats) -> Floats:
        """Return the gradient of a nodal field (n, C) at the points: (m, C, d)."""
        return np.einsum("mkd,mkc->mcd", self.slopes, field[self.nodes])


def sample(domain: Grid | Mesh, field: Floats, points: Floats) -> Floats:
    """Evaluate a nodal field (n, …) at points (m, d), and return the values (m, …)."""
    values = np.empty((len(points), *field.shape[1:]))
    _call(domain, "sample", len(points), _floats(points), field[0].size, _floats(field), values)
    return values


def is_inside(domain: Grid | Mesh, points: Floats, slack: float) -> NDArray[np.bool_]:
    """Tell which points (m, d) lie in the domain, or less than `slack` outside it."""
    return np.linalg.norm(sample(domain, domain.coordinates(), points) - points, axis=1) < slack


def stencil(domain: Grid | Mesh, points: Floats) -> Stencil:
    """Return the weights with which `sample` would combine the nodes."""
    shape = len(points), len(domain.cell.vertices)
    found = Stencil(
        np.empty(shape, np.int64), np.empty(shape), np.empty((*shape, domain.dimension))
    )
    _call(domain, "stencil", len(points), _floats(points), *found)
    return found


def moved(domain: Grid | Mesh, shift: Floats, points: Floats, outside: Floats) -> Floats:
    """Return where the shift (n, d) takes the points (m, d). This is what `invert` undoes."""
    places = np.empty(points.shape)
    _call(domain, "move", len(points), *map(_floats, (points, shift, outside)), places)
    return places


def invert(
    domain: Grid | Mesh,
    shift: Floats,
    targets: Floats,
    outside: Floats | None = None,
    precision: float = 1e-11,
) -> Floats:
    """Return the points X (m, d) that the shift (n, d) takes to `targets`.

    Beyond a grid, the shift goes on with the gradient `outside` (d, d), which is zero by default.
    The points miss their targets by at most `precision` times the domain's size.
    """
    d, shift, targets = domain.dimension, _floats(shift), _floats(targets)
    beyond = np.zeros((d, d)) if outside is None else _floats(outside)
    near = 1.5 * float(domain.extent.prod() / domain.cell_count) ** (1 / d)
    tolerance = float(precision * domain.extent.max()) ** 2

    def improve(points: Floats, guesses: Floats | None) -> tuple[Floats, Floats]:
        found, misses = np.empty(points.shape), np.empty(len(points))
        given = len(points), points, guesses, shift, beyond, near, tolerance
        _call(domain, "invert", *given, found, misses)
        return found, misses

    found, misses = improve(targets, None)
    if misses.any():  # Newton has stalled at a kink. Start again from the cells that land nearest.
        from scipy.spatial import KDTree

        centres = domain.cell_centres()
        moves = sample(domain, shift, centres)
        period = domain.extent if domain.periodic else None
        # The second remainder maps a rounded-up period to zero.
        landed = centres + moves if period is None else (centres + moves) % period % period
        lost = np.flatnonzero(misses)
        ranks = range(1, min(_RESTARTS, len(centres)) + 1)
        for cells in KDTree(landed, boxsize=period).query(targets[lost], ranks)[1].T:
            still = misses[lost] > 0
            points, guesses = lost[still], centres[cells[still]]
            if period is not None:
                gaps = targets[points] - guesses - moves[cells[still]]
                guesses += period * np.round(gaps / period)
            again, left = improve(targets[points], guesses)
            better = left < misses[points]
            found[points[better]], misses[points[better]] = again[better], left[better]
    return found


def mean_determinants(domain: Grid | Mesh, shift: Floats) -> Floats:
    """Return det(I + ∇U) at the centres of the cells, averaged around each node."""
    sums = _determinants(domain, shift, 1)[1]
    return sums[:, 0] / sums[:, 1]


def least_determinants(domain: Grid | Mesh, shift: Floats, among: Integers | None = None) -> Floats:
    """Return the least det(I + ∇U) in the cells around each node, or only `among` some cells.

    Those are given by their vertices (m, V). On a grid these may be any rows of the shift.
    """
    return _determinants(domain, shift, _LATTICE[domain.dimension], among)[0]


def _determinants(
    domain: Grid | Mesh, shift: Floats, side: int, among: Integers | None = None
) -> tuple[Floats, Floats]:
    cells = np.ascontiguousarray(domain.cell_nodes() if among is None else among, np.int64)
    least, sums = np.full(len(shift), 1e300), np.zeros((len(shift), 2))
    _call(domain, "determinants", len(cells), cells, _floats(shift), side, least, sums)
    return least, sums


class _GridInC(ctypes.Structure):
    _fields_ = (
        ("spacing", ctypes.c_double * 3),
        ("shape", ctypes.c_int32 * 3),
        ("periodic", ctypes.c_int32),
    )


def _floats(array: Floats) -> Floats:
    return np.ascontiguousarray(array, np.float64)


def grid_in_c(grid: Grid) -> ctypes.Structure:
    """Return the `domain` of place.h."""
    return _GridInC(grid.spacing, grid.shape, grid.periodic)


def _call(domain: Grid | Mesh, name: str, *arguments: object) -> None:
    on = grid_in_c(domain) if isinstance(domain, Grid) else domain.search
    call(_library(domain.cell, isinstance(domain, Mesh)), name, on, *arguments)


@functools.cache
def _library(cell: Cell, on_mesh: bool) -> ctypes.CDLL:
    macros = cell.macros | {"ON_MESH": int(on_mesh)}
    source = "".join(f"#define {name} {value}\n" for name, value in macros.items())
    source += '#include "sampling.c"\n'
    includes = [LANES, *mesh_search.HEADERS, *PLACE, _SOURCE]
    return library("sampling", source, lambda: source, includes, ["-O3"])
