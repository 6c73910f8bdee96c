"""Carry an image to another grid over the same box, one axis at a time.

The three functions differ only in their weights. All of them keep constants, and none has a
negative weight.
"""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from fem_transport._arrays import Floats, Integers
from fem_transport._fem.domain.grid import Grid

_MOST_DENSE = 300  # Up to this many nodes along an axis, a dense matrix is quicker.
_BLOCK = 2**17  # This many values are worked on at a time.


def resample(
    values: Floats, shape: tuple[int, ...], periodic: bool, overhang: Floats | None = None
) -> Floats:
    """Bring values (*any shape, C) to the nodes of another grid, and keep their mean.

    A node of the coarser grid stands for its hat function, and a node of the finer grid for the
    interval around it. The weights are the integrals of their products. `overhang` (d, 2) moves
    the two ends of each side outwards, by less than an old cell.
    """
    ends = np.zeros((len(shape), 2)) if overhang is None else overhang

    def matrix(axis: int, old: int) -> Any:
        same = old == shape[axis] and not ends[axis].any()
        return None if same else conserving(old, shape[axis], periodic, ends[axis])

    return along_axes(values, shape, matrix)


def restrict(field: Floats, fine: Grid, coarse: Grid) -> Floats:
    """Average a nodal field (n, C) under the shape functions of a coarser grid."""

    def matrix(axis: int, old: int) -> Any:
        ratio = coarse.spacing[axis] / fine.spacing[axis]
        centres = np.arange(coarse.shape[axis])[:, None] * ratio
        near = np.rint(centres).astype(int) + np.arange(-math.ceil(ratio), math.ceil(ratio) + 1)
        weights = np.maximum(0, 1 - abs(near - centres) / ratio)
        if not fine.periodic:
            weights *= np.clip(np.minimum(near, old - 1 - near) + 0.5, 0, 1)
        return _normalised(banded(weights, near, old, fine.periodic))

    values = along_axes(field.reshape(*fine.shape, -1), coarse.shape, matrix)
    return np.ascontiguousarray(values).reshape(coarse.node_count, -1)


def transfer(values: Floats, old: Grid, new: Grid, blur: float = 0.0) -> Floats:
    """Bring values (*old.shape, C) to a new grid, smoothed by a Gaussian of the width `blur`.

    With a blur of half a cell or less, they are interpolated linearly.
    """

    def matrix(axis: int, nodes: int) -> Any:
        return _gaussian(nodes, new.shape[axis], old.periodic, blur / old.spacing[axis])

    return np.ascontiguousarray(along_axes(values, new.shape, matrix))


def along_axes(values: Floats, shape: tuple[int, ...], matrix: Callable[[int, int], Any]) -> Floats:
    """Apply `matrix(axis, old length)` along each axis for which it is not None."""
    # Reductions go first, so that no intermediate array is larger than both ends.
    for axis in sorted(range(len(shape)), key=lambda axis: shape[axis] / values.shape[axis]):
        if (weights := matrix(axis, values.shape[axis])) is not None:
            lines = np.moveaxis(values, axis, 0)
            result = np.empty((shape[axis], *lines.shape[1:]))
            step = max(_BLOCK // lines[:, 0].size, 1)
            for start in range(0, lines.shape[1], step):
                some = lines[:, start : start + step]
                moved = weights @ some.reshape(len(some), -1)
                result[:, start : start + step] = moved.reshape(-1, *some.shape[1:])
            values = np.moveaxis(result, 0, axis)
    return values


def conserving(old: int, new: int, periodic: bool, overhang: Floats) -> Any:
    """Return the matrix (new, old) of `resample` along one axis."""
    last = int(not periodic)
    # This is the side of a new cell, measured in old cells.
    step = (old - last + overhang.sum()) / (new - last)
    if step <= 1:
        return _normalised(_overlaps(-overhang[0], step, new, old, periodic))
    return _normalised(_overlaps(overhang[0] / step, 1 / step, old, new, periodic).T)


def _overlaps(start: float, width: float, fine: int, coarse: int, periodic: bool) -> Any:
    """Integrate the hat functions at 0, 1, … over the fine nodes' intervals: (fine, coarse)."""
    centres = start + np.arange(fine)[:, None] * width
    ends = np.stack([centres - width / 2, centres + width / 2])
    hats = np.rint(centres).astype(np.int64) + np.array([-1, 0, 1])
    if not periodic:
        ends = np.clip(ends, centres[0], centres[-1])
    offsets = np.clip(ends - hats, -1, 1)
    low, high = offsets - offsets * abs(offsets) / 2  # This is the hat's antiderivative.
    return banded(np.maximum(high - low, 0), hats, coarse, periodic)


@functools.lru_cache(maxsize=128)
def _gaussian(old: int, new: int, periodic: bool, blur: float) -> Any:
    centres = np.linspace(0, old - (not periodic), new, endpoint=not periodic)[:, None]
    reach = math.ceil(3 * blur) + 1
    near = np.floor(centres).astype(int) + np.arange(1 - reach, reach + 1)
    if blur > 0.5:
        weights = np.exp(-(((near - centres) / blur) ** 2) / 2)
    else:
        weights = np.maximum(1 - abs(near - centres), 0)
    matrix = banded(weights / weights.sum(axis=1, keepdims=True), near, old, periodic)
    return matrix.toarray() if max(old, new) <= _MOST_DENSE else matrix


def banded(weights: Floats, columns: Integers, width: int, periodic: bool) -> Any:
    """Make a sparse matrix from a few weights a row.

    Columns beyond the ends wrap or are clipped.
    """
    from scipy.sparse import csr_array

    columns = columns % width if periodic else columns.clip(0, width - 1)
    rows = np.repeat(np.arange(len(weights)), weights.shape[1])
    return csr_array((weights.ravel(), (rows, columns.ravel())), shape=(len(weights), width))


def _normalised(matrix: Any) -> Any:
    return matrix.multiply(1 / matrix.sum(axis=1)[:, None]).tocsr()
