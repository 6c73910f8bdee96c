"""An unstructured mesh of convex quadrilaterals in the plane."""

from dataclasses import dataclass

import numpy as np

from fem_transport._arrays import Floats, Integers
from fem_transport._domain.stencil import Stencil


@dataclass(frozen=True, eq=False)
class Mesh:
    """Coordinates are the file's: x points right and y up. Every node belongs to a cell."""

    points: Floats  # (n, 2)
    cells: Integers  # (m, 4), each counter-clockwise

    dimension = 2
    periodic = False

    @property
    def shape(self) -> tuple[int, ...]:
        """The leading shape of a nodal field."""
        return (self.node_count,)

    @property
    def node_count(self) -> int:
        return len(self.points)

    @property
    def cell_count(self) -> int:
        return len(self.cells)

    @property
    def extent(self) -> Floats:
        """The lengths of the bounding box's sides."""
        return np.ptp(self.points, axis=0)

    def coordinates(self, nodes: Integers | None = None) -> Floats:
        """The positions (n, 2) of some nodes, or of all."""
        return self.points if nodes is None else self.points[nodes]

    def cell_nodes(self, cells: Integers | None = None) -> Integers:
        """The vertices (m, 4) of some cells, or of all, in DOLFINx's order."""
        return (self.cells if cells is None else self.cells[cells])[:, [0, 1, 3, 2]]

    def stencil(self, points: Floats) -> Stencil:
        """Locate points (m, 2). One outside takes the nearest point inside."""
        raise NotImplementedError
