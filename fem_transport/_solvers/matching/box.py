"""A rank's part of the mesh as a plain array, in which neighbours lie at fixed distances."""

import itertools

import numpy as np

from fem_transport._arrays import Floats
from fem_transport._fem.domain import Grid
from fem_transport._fem.domain.cell import corners
from fem_transport._fem.parallel.space import Space

_BATCH = 8  # The compiled loop visits at most this many nodes at once.
_PIECES, _LEAST_PIECE = 32, 1024  # Threads share this many pieces, of at least so many nodes.


class Box:
    """The nodes of a rank's cells, and one more layer around them. All methods are collective.

    A nodal array has one row for each component, and some padding at the end of each row. A cell
    goes by the number of its first node.

    Attributes:
        size: the length of a row.
        strides: the distance in a row to the next node along each axis.
        index: each node's index (d, size) in the mesh.
        cells: whether a node stands for a cell of this rank.
        bends: whether this rank counts a node's second difference along each axis (d, size).
        pieces: ranges of nodes. Two that are not neighbours touch no common node.
    """

    def __init__(self, space: Space) -> None:
        mesh = space.domain
        assert isinstance(mesh, Grid)
        self.mesh, self._owned, last = mesh, space.owned, np.array(mesh.cell_shape)[:, None]
        own = np.array(np.unravel_index(space.cells, mesh.cell_shape))
        low = high = 0 * last
        if own.size:
            low, high = own.min(axis=1, keepdims=True), own.max(axis=1, keepdims=True) + 1
        shape = (high - low + 3).ravel()
        self.size = int(shape.prod()) + 2 * _BATCH
        self.strides = np.cumprod([1, *shape[:0:-1]])[::-1]
        self.index = np.full((mesh.dimension, self.size), -1)
        self.index[:, : shape.prod()] = np.indices(shape).reshape(len(shape), -1) + low - 1
        self.cells = ((low <= self.index) & (self.index < high)).all(axis=0)
        counted = ((low <= self.index) & (self.index < high + (high == last))).all(axis=0)
        self.bends = counted & (self.index > 0) & (self.index < last)
        nodes = np.ravel_multi_index(tuple(self.index), mesh.shape, mode="clip")
        self._star = space.star(np.asarray(nodes))

        start = int(self.strides.sum())
        stop = int(shape.prod()) - start
        length = max(2 * start + 2 * _BATCH, _LEAST_PIECE, (stop - start) // _PIECES)
        ends = [*range(start, stop, length - length % _BATCH + _BATCH), stop]
        self.pieces = list(itertools.pairwise(ends))

    def fetch(self, owned: Floats) -> Floats:
        """Return the rows (m, size) of a field (owned dofs, m)."""
        return np.ascontiguousarray(self._star.fetch(owned).T)

    def add_up(self, rows: Floats) -> Floats:
        """Apply the transpose of `fetch`."""
        return self._star.add(np.ascontiguousarray(rows.T), np.zeros((self._owned, len(rows))))

    def over_cells(self, row: Floats) -> Floats:
        """Return the mean of a nodal row over each cell's vertices.

        It is zero in other ranks' cells.
        """
        offsets = corners(self.mesh.dimension) @ self.strides
        return self.cells * sum(np.roll(row, -offset) for offset in offsets) / len(offsets)

    def over_nodes(self, row: Floats) -> Floats:
        """Apply the transpose of `over_cells`."""
        offsets = corners(self.mesh.dimension) @ self.strides
        return sum(np.roll(self.cells * row, offset) for offset in offsets) / len(offsets)  # type: ignore[return-value]

    def destroy(self) -> None:
        self._star.destroy()
