"""A pixel grid has one node for each pixel, numbered as NumPy flattens the picture."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from fem_transport._arrays import Floats, Integers
from fem_transport._fem.domain.cell import Cell, corners


@dataclass(frozen=True)
class Grid:
    """A grid's coordinates follow the array's axes, and its first node lies at the origin."""

    shape: tuple[int, ...]
    spacing: tuple[float, ...]
    periodic: bool

    @classmethod
    def of_pixels(cls, shape: tuple[int, ...], periodic: bool) -> "Grid":
        """Make a grid of square cells whose longest side has length one."""
        cells = max(shape) if periodic else max(shape) - 1
        return cls(tuple(shape), (1 / cells,) * len(shape), periodic)

    @classmethod
    def of_voxels(cls, shape: tuple[int, ...], voxel: Floats) -> "Grid":
        """Make a grid of cells with these proportions, whose longest side has length one."""
        spacing = voxel / max(voxel * np.subtract(shape, 1))
        return cls(tuple(shape), tuple(spacing.tolist()), periodic=False)

    @property
    def dimension(self) -> int:
        return len(self.shape)

    @property
    def cell(self) -> Cell:
        return Cell(self.dimension)

    @property
    def node_count(self) -> int:
        return math.prod(self.shape)

    @property
    def cell_shape(self) -> tuple[int, ...]:
        return self.shape if self.periodic else tuple(n - 1 for n in self.shape)

    @property
    def cell_count(self) -> int:
        return math.prod(self.cell_shape)

    @property
    def extent(self) -> Floats:
        """The lengths of the sides."""
        return np.multiply(self.cell_shape, self.spacing)

    def coordinates(self, nodes: Integers | None = None) -> Floats:
        """Return the positions (n, d) of some nodes, or of all."""
        nodes = np.arange(self.node_count) if nodes is None else nodes
        return np.stack(np.unravel_index(nodes, self.shape), axis=-1) * np.array(self.spacing)

    def cell_nodes(self, cells: Integers | None = None) -> Integers:
        """Return the vertices (m, 2^d) of some cells, or of all, in the order of `corners`."""
        # Slicing views saves memory, of which a volume's indices would take far more.
        if cells is None:
            numbers = np.arange(self.node_count).reshape(self.shape)
            numbers = np.pad(numbers, (0, int(self.periodic)), mode="wrap")
            ends = (zip(at, at + self.cell_shape, strict=True) for at in corners(self.dimension))
            views = [numbers[tuple(slice(*each) for each in box)] for box in ends]
            return np.stack(views, axis=-1).reshape(self.cell_count, -1)
        return self._vertices(np.stack(np.unravel_index(cells, self.cell_shape), axis=-1))

    def cell_centres(self) -> Floats:
        """Return the centres (m, d) of all cells."""
        indices = np.indices(self.cell_shape).reshape(self.dimension, -1).T
        return (indices + 0.5) * self.spacing

    def nearest(self, points: Floats) -> Integers:
        """Return the node nearest to each point (m, d). In a tie, the lower one wins."""
        index = tuple(np.ceil(points / self.spacing - 0.5).astype(np.int64).T)
        mode: Literal["wrap", "clip"] = "wrap" if self.periodic else "clip"
        return np.asarray(np.ravel_multi_index(index, self.shape, mode=mode))

    def walls(self, nodes: Integers) -> Floats:
        """Return for each node the projector (d, d) onto the directions in which it may slip."""
        index = np.stack(np.unravel_index(nodes, self.shape), axis=-1)
        along = ((index > 0) & (index < np.array(self.shape) - 1)) | self.periodic
        return along[:, None, :] * np.eye(self.dimension)

    def coarsened(self) -> "Grid":
        """Return the same box with half the cells, rounded up, along each axis that has enough."""
        fewest = 3 if self.periodic else 2
        return self.with_cells([max((n + 1) // 2, min(n, fewest)) for n in self.cell_shape])

    def with_cells(self, cells: Sequence[int] | Integers) -> "Grid":
        """Return the same box with these numbers of cells along its axes."""
        shape = tuple(int(n) + (not self.periodic) for n in cells)
        return replace(self, shape=shape, spacing=tuple((self.extent / cells).tolist()))

    def _vertices(self, origins: Integers) -> Integers:
        index = origins[:, None, :] + corners(self.dimension)
        return np.asarray(np.ravel_multi_index(tuple(index.T), self.shape, mode="wrap")).T


def upright(grid: Grid, origin: Floats | None = None) -> tuple[Floats, Floats]:
    """Return the axes (d, d) and the corner (d,) for which `points @ axes + corner` is x, y, z.

    Row 0 is on top, x points right, y up, and z along a volume's planes. `origin` is the lowest
    corner in that space.
    """
    axes, corner = np.eye(grid.dimension)[::-1].copy(), np.zeros(grid.dimension)
    if grid.dimension > 1:
        axes[-2] *= -1
        corner[1] = grid.extent[-2]
    return axes, corner if origin is None else corner + origin
