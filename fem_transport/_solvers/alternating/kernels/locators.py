"""Tell the compiled loop where a rank's cells lie, and which nodes of an image it holds."""

import ctypes

import numpy as np

from fem_transport._arrays import Floats, Integers
from fem_transport._fem.domain import Domain, Grid, Mesh

type Locator = GridLocator | MeshLocator


def locator(domain: Domain, cells: Integers) -> Locator:
    """Make the locator for the rank that has these cells of the domain."""
    return GridLocator(domain, cells) if isinstance(domain, Grid) else MeshLocator(domain, cells)


class GridLocator(ctypes.Structure):
    """This mirrors the struct `locator` of on_grid.h."""

    _fields_ = (
        ("spacing", ctypes.c_double * 3),
        ("cells", ctypes.c_int32 * 3),
        ("periodic", ctypes.c_int32),
        ("first", ctypes.c_int32 * 3),
        ("size", ctypes.c_int32 * 3),
        ("origins", ctypes.c_void_p),
    )

    def __init__(self, grid: Grid, cells: Integers) -> None:
        self._grid = grid
        self._origins = np.stack(np.unravel_index(cells, grid.cell_shape), -1).astype(np.int32)
        super().__init__(grid.spacing, grid.cell_shape, grid.periodic)
        self.origins = self._origins.ctypes.data

    def cover(self, low: Floats, high: Floats) -> Integers:
        """Fit the window to displacements within these bounds, and return its nodes."""
        grid = self._grid
        if not len(self._origins):
            return np.zeros(0, int)
        cells = np.array(grid.cell_shape)
        first = self._origins.min(axis=0) + np.floor(low / grid.spacing).astype(int) - 1
        last = self._origins.max(axis=0) + np.ceil(high / grid.spacing).astype(int) + 2
        if grid.periodic:
            last = np.minimum(last, first + cells)
        else:
            first = np.clip(first, 0, cells - 1)
            last = np.clip(last, first + 1, cells)
        self.first, self.size = tuple(first), tuple(last - first + 1)
        box = np.ix_(*(np.arange(a, b + 1) for a, b in zip(first, last, strict=True)))
        return np.asarray(np.ravel_multi_index(box, grid.shape, mode="wrap")).ravel()


class MeshLocator(ctypes.Structure):
    """This mirrors the struct `locator` of on_mesh.h."""

    _fields_ = (("mesh", ctypes.c_void_p), ("cells", ctypes.c_void_p), ("window", ctypes.c_void_p))

    def __init__(self, mesh: Mesh, cells: Integers) -> None:
        self._mesh, self._cells = mesh, np.ascontiguousarray(cells, np.int32)
        self._window = np.full(mesh.node_count, -1, np.int32)
        addresses = ctypes.addressof(mesh.search), self._cells.ctypes.data, self._window.ctypes.data
        super().__init__(*addresses)

    def cover(self, low: Floats, high: Floats) -> Integers:
        """Fit the window to displacements within these bounds, and return its nodes."""
        if not len(self._cells):
            return np.zeros(0, int)
        vertices = self._mesh.points[self._mesh.cells]
        own = vertices[self._cells].reshape(-1, self._mesh.dimension)
        # The wall nearest to a point outside is no farther from it than the point has moved.
        slack = np.linalg.norm(np.maximum(-low, high))
        first, last = own.min(axis=0) + low - slack, own.max(axis=0) + high + slack
        reached = ((vertices.max(axis=1) >= first) & (vertices.min(axis=1) <= last)).all(axis=1)
        nodes = np.unique(self._mesh.cells[reached])
        self._window[:] = -1
        self._window[nodes] = np.arange(len(nodes))
        return nodes
