"""Change the number of nodes of a picture, and nothing else about it.

Along an axis, a node of the coarser grid stands for its hat function and a node of the finer
grid for the interval around it. The weights are the integrals of their products. Both families
sum to one, so constants and the mean over the domain are kept, and no weight is negative.
"""

from typing import Any

import numpy as np

from fem_transport._arrays import Floats


def resample(values: Floats, shape: tuple[int, ...], periodic: bool) -> Floats:
    """Values (*any shape, C) on the nodes of another grid over the same box."""
    # Reductions go first, so that no intermediate array is larger than both ends.
    for axis in sorted(range(len(shape)), key=lambda axis: shape[axis] / values.shape[axis]):
        if values.shape[axis] != shape[axis]:
            lines = np.moveaxis(values, axis, 0)
            result = _weights(len(lines), shape[axis], periodic) @ lines.reshape(len(lines), -1)
            values = np.moveaxis(result.reshape(-1, *lines.shape[1:]), 0, axis)
    return values


def _weights(old: int, new: int, periodic: bool) -> Any:
    """The sparse matrix (new, old) of one axis."""
    from scipy.sparse import csr_array

    coarse, fine = sorted((old, new))
    cells = coarse - (not periodic)
    width = cells / (fine - (not periodic))
    centres = np.arange(fine)[:, None] * width
    ends = np.stack([centres - width / 2, centres + width / 2])
    if not periodic:
        ends = np.clip(ends, 0, cells)
    hats = np.rint(centres).astype(np.int64) + np.array([-1, 0, 1])
    offsets = np.clip(ends - hats, -1, 1)
    low, high = offsets - offsets * abs(offsets) / 2  # the hat's antiderivative
    indices = (np.repeat(np.arange(fine), 3), hats.ravel() % coarse)
    overlaps = csr_array((np.maximum(high - low, 0).ravel(), indices), shape=(fine, coarse))
    weights = overlaps if new == fine else overlaps.T
    return weights.multiply(1 / weights.sum(axis=1)[:, None]).tocsr()
