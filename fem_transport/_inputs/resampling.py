"""Change the number of nodes of a picture, and nothing else about it.

Along an axis, a node of the coarser grid stands for its hat function and a node of the finer
grid for the interval around it. The weights are the integrals of their products. Both families
sum to one, so constants and the mean over the domain are kept, and no weight is negative.
"""

from typing import Any

import numpy as np

from fem_transport._arrays import Floats
from fem_transport._formats.picture import slabs


def resample(
    values: Floats, shape: tuple[int, ...], periodic: bool, overhang: Floats | None = None
) -> Floats:
    """Values (*any shape, C) on the nodes of another grid over the same box.

    `overhang` (d, 2) moves the two ends of each side outwards, by less than an old cell.
    """
    overhang = np.zeros((len(shape), 2)) if overhang is None else overhang
    # Reductions go first, so that no intermediate array is larger than both ends.
    for axis in sorted(range(len(shape)), key=lambda axis: shape[axis] / values.shape[axis]):
        if values.shape[axis] != shape[axis] or overhang[axis].any():
            lines = np.moveaxis(values, axis, 0)
            weights = _weights(len(lines), shape[axis], periodic, overhang[axis])
            result = np.empty((shape[axis], *lines.shape[1:]))
            for part in slabs(lines.swapaxes(0, 1)):
                some = lines[:, part]
                result[:, part] = (weights @ some.reshape(len(some), -1)).reshape(
                    -1, *some.shape[1:]
                )
            values = np.moveaxis(result, 0, axis)
    return values


def _weights(old: int, new: int, periodic: bool, overhang: Floats) -> Any:
    """The sparse matrix (new, old) of one axis."""
    last = int(not periodic)
    step = (old - last + overhang.sum()) / (new - last)  # a new cell, in old cells
    if step <= 1:
        weights = _overlaps(-overhang[0], step, new, old, periodic)
    else:
        weights = _overlaps(overhang[0] / step, 1 / step, old, new, periodic).T
    return weights.multiply(1 / weights.sum(axis=1)[:, None]).tocsr()


def _overlaps(start: float, width: float, fine: int, coarse: int, periodic: bool) -> Any:
    """The integrals (fine, coarse) of the hats at 0, 1, … over the intervals of the fine nodes."""
    from scipy.sparse import csr_array

    centres = start + np.arange(fine)[:, None] * width
    ends = np.stack([centres - width / 2, centres + width / 2])
    hats = np.rint(centres).astype(np.int64) + np.array([-1, 0, 1])
    if not periodic:
        ends = np.clip(ends, centres[0], centres[-1])
    offsets = np.clip(ends - hats, -1, 1)
    low, high = offsets - offsets * abs(offsets) / 2  # the hat's antiderivative
    columns = hats % coarse if periodic else np.clip(hats, 0, coarse - 1)
    indices = (np.repeat(np.arange(fine), 3), columns.ravel())
    return csr_array((np.maximum(high - low, 0).ravel(), indices), shape=(fine, coarse))
