"""The maps X ↦ X + U(X) of a moving mesh, for a Q1 shift U, and the masses along them."""

import ctypes
import functools
from collections.abc import Iterable
from pathlib import Path
from typing import Literal

import numpy as np

from fem_transport._arrays import Floats
from fem_transport._domain import Grid
from fem_transport._native import LANES
from fem_transport._native.cache import library
from fem_transport._particles import CHAIN

_SOURCE = Path(__file__).with_suffix(".c")
_RESTARTS = 12


def interpolate(mesh: Grid, field: Floats, points: Floats) -> Floats:
    """A nodal field (n, …) at points (m, d): (m, …). A point outside takes the nearest inside."""
    values = np.empty((len(points), *field.shape[1:]))
    _call(mesh.dimension, "interpolate", mesh, len(points), points, field[0].size, field, values)
    return values


def shifted(mesh: Grid, shifts: Floats, points: Floats) -> Floats:
    """The shifts (n, F, d) of several frames at points (m, d): (m, F, d).

    Beyond the mesh a shift goes on with its mean gradient, so that the map stays one-to-one.
    """
    values = interpolate(mesh, shifts, points)
    if not mesh.periodic:
        beyond = points - points.clip(0, mesh.extent)
        outside = np.flatnonzero(beyond.any(axis=1))
        values[outside] += np.einsum("fia,ma->mfi", _mean_gradient(mesh, shifts), beyond[outside])
    return values


def locate(mesh: Grid, shift: Floats, targets: Floats) -> Floats:
    """The points X (m, d) that the shift (n, d) takes to `targets`."""
    outside = _mean_gradient(mesh, shift[:, None])[0]

    def improve(points: Floats, guesses: Floats) -> tuple[Floats, Floats]:
        found, misses = np.array(guesses, order="C"), np.empty(len(points))
        _call(mesh.dimension, "locate", mesh, len(points), points, shift, outside, found, misses)
        return found, misses

    found, misses = improve(targets, targets - interpolate(mesh, shift, targets))
    if misses.any():  # Newton has stalled at a kink: start again from the cells that land nearest
        from scipy.spatial import KDTree

        centres = mesh.coordinates(mesh.cell_nodes()[:, 0]) + np.array(mesh.spacing) / 2
        moves = interpolate(mesh, shift, centres)
        period = mesh.extent if mesh.periodic else None
        # The second remainder maps a rounded-up period to zero.
        landed = centres + moves if period is None else (centres + moves) % period % period
        lost = np.flatnonzero(misses)
        ranks = range(1, min(_RESTARTS, len(centres)) + 1)
        for cells in KDTree(landed, boxsize=period).query(targets[lost], ranks)[1].T:
            guesses = centres[cells]
            if period is not None:
                guesses += period * np.round((targets[lost] - guesses - moves[cells]) / period)
            again, left = improve(targets[lost], guesses)
            better = left < misses[lost]
            found[lost[better]], misses[lost[better]] = again[better], left[better]
    return found


def volumes(mesh: Grid, shift: Floats) -> Floats:
    """The determinant (n,) of the map's gradient, averaged over the cells around each node."""
    d = mesh.dimension
    mode: Literal["wrap", "edge"] = "wrap" if mesh.periodic else "edge"
    field = np.pad(shift.reshape(*mesh.shape, d), [(0, int(mesh.periodic))] * d + [(0, 0)], mode)

    def midway(values: Floats, axes: Iterable[int]) -> Floats:
        for axis in axes:
            lines = np.moveaxis(values, axis, 0)
            values = np.moveaxis((lines[1:] + lines[:-1]) / 2, 0, axis)
        return values

    gradient = [
        midway(np.diff(field, axis=axis), set(range(d)) - {axis}) / side
        for axis, side in enumerate(mesh.spacing)
    ]
    # Half-way through a sharp turn, straight lines can cross although neither end folds.
    cells = np.maximum(np.linalg.det(np.stack(gradient, axis=-1) + np.eye(d)), 1e-9)
    return midway(np.pad(cells, (1, int(not mesh.periodic)), mode), range(d)).ravel()


def settle(
    t: Floats, r: Floats, masses: Floats, positive: bool, weights: Floats | None = None
) -> Floats:
    """The masses (m, P, K + 1) of least cost between the ends that `masses` holds: see chain.h.

    With `weights` (m, P) the paths are a star, whose centre is found too.
    """
    masses = np.array(masses, order="C")
    if _call(2, "settle", *t.shape, int(positive), t, r, weights, masses):
        raise MemoryError
    return masses


def _mean_gradient(mesh: Grid, shifts: Floats) -> Floats:
    """(F, d, d), from the differences between opposite sides."""
    fields = shifts.reshape(*mesh.shape, *shifts.shape[1:])
    rises = [
        (fields.take(-1, axis) - fields.take(0, axis)).reshape(-1, *shifts.shape[1:]).mean(axis=0)
        for axis in range(mesh.dimension)
    ]
    return np.stack(rises, axis=-1) / mesh.extent


class _Mesh(ctypes.Structure):
    _fields_ = (
        ("spacing", ctypes.c_double * 3),
        ("shape", ctypes.c_int32 * 3),
        ("periodic", ctypes.c_int32),
    )


def _call(dimension: int, name: str, *arguments: Grid | int | Floats | None) -> int:
    """Arrays that the function writes must be contiguous already."""

    def passed(value: Grid | int | Floats | None) -> object:
        if isinstance(value, Grid):
            return ctypes.byref(_Mesh(value.spacing, value.shape, value.periodic))
        if isinstance(value, np.ndarray):
            return np.ascontiguousarray(value, np.float64).ctypes
        return None if value is None else ctypes.c_int64(value)

    return int(getattr(_library(dimension), name)(*map(passed, arguments)))


@functools.cache
def _library(dimension: int) -> ctypes.CDLL:
    source = f'#define DIM {dimension}\n#include "maps.c"\n'
    return library("particles", source, lambda: source, [LANES, CHAIN, _SOURCE])
