"""A pixel grid: one node a pixel, numbered as NumPy flattens the picture."""

import math
from dataclasses import dataclass

import numpy as np

from fem_transport._arrays import Floats, Integers
from fem_transport._domain.stencil import Stencil


def corners(dimension: int) -> Integers:
    """A cell's vertices (2^d, d) in DOLFINx's order: the first axis runs fastest."""
    return (np.arange(2**dimension)[:, None] >> np.arange(dimension)) & 1


@dataclass(frozen=True)
class Grid:
    """Coordinates follow the array's axes, with node (0, 0) at the origin."""

    shape: tuple[int, ...]
    spacing: tuple[float, ...]
    periodic: bool

    @classmethod
    def of_pixels(cls, shape: tuple[int, ...], periodic: bool) -> "Grid":
        """Square cells, with a longest side of length one."""
        cells = max(shape) if periodic else max(shape) - 1
        return cls(tuple(shape), (1 / cells,) * len(shape), periodic)

    @property
    def dimension(self) -> int:
        return len(self.shape)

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
        """The positions (n, d) of some nodes, or of all."""
        nodes = np.arange(self.node_count) if nodes is None else nodes
        return np.stack(np.unravel_index(nodes, self.shape), axis=-1) * np.array(self.spacing)

    def cell_nodes(self, cells: Integers | None = None) -> Integers:
        """The vertices (m, 2^d) of some cells, or of all, in the order of `corners`."""
        cells = np.arange(self.cell_count) if cells is None else cells
        return self._vertices(np.stack(np.unravel_index(cells, self.cell_shape), axis=-1))

    def stencil(self, points: Floats) -> Stencil:
        """Locate points (m, d). One outside wraps around, or takes the nearest point inside."""
        position = points / np.array(self.spacing)
        cells = np.array(self.cell_shape)
        inside = position if self.periodic else np.clip(position, 0, cells)
        origin = np.floor(inside) if self.periodic else np.minimum(np.floor(inside), cells - 1)
        offset = (inside - origin)[:, None, :]
        corner = corners(self.dimension)
        hats = np.where(corner, offset, 1 - offset)
        others = [np.delete(hats, axis, -1).prod(-1) for axis in range(self.dimension)]
        # Rounding must not put a point of the boundary outside.
        rate = (abs(inside - position) < 1e-9)[:, None, :] * (2 * corner - 1) / self.spacing
        nodes = self._vertices(origin.astype(np.int64))
        return Stencil(nodes, hats.prod(-1), np.stack(others, axis=-1) * rate)

    def _vertices(self, origins: Integers) -> Integers:
        index = origins[:, None, :] + corners(self.dimension)
        return np.asarray(np.ravel_multi_index(tuple(index.T), self.shape, mode="wrap")).T
