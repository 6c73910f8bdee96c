"""A result in the space of a 3-D viewer: x points right, y up, and z along a volume's planes."""

from collections.abc import Iterator

import numpy as np

from fem_transport._arrays import Floats, Integers
from fem_transport._fem.domain import Grid
from fem_transport._fem.domain.cell import corners
from fem_transport._fem.domain.grid import upright
from fem_transport._paths.motion import batches
from fem_transport._results.record import Record

# From DOLFINx's order of a grid cell's vertices to VTK's, with a positive volume along those axes.
_VERTICES = {2: [0, 1, 3, 2], 3: [0, 2, 6, 4, 1, 3, 7, 5]}
_BATCH = 2**16  # Files get so many points or cells at a time.
_BAND = 0.1  # A signal is shown as a band of this height.


class Scene:
    """Points (n, 3), cells in VTK's order, and the fields on those points."""

    def __init__(self, record: Record, mesh: Grid | None = None) -> None:
        """On the record's nodes, or on those of a `mesh` over the same box."""
        self._record = record
        self.nodes: slice | Integers = slice(None)
        domain = given = mesh or record.domain
        self._axes, self._origin = np.eye(domain.dimension, 3), np.zeros(3)
        if isinstance(domain, Grid):
            axes, corner = upright(domain, record.run.options.get("origin"))
            self._axes, self._origin = (each @ np.eye(len(axes), 3) for each in (axes, corner))
            if domain.periodic:  # The first nodes are repeated to close the last cells.
                numbers = np.arange(domain.node_count).reshape(domain.shape)
                self.nodes = np.pad(numbers, (0, 1), mode="wrap").ravel()
                domain = Grid(tuple(n + 1 for n in domain.shape), domain.spacing, periodic=False)
            if domain.dimension == 1:
                self.nodes = np.tile(np.arange(given.node_count)[self.nodes], 2)
                domain = Grid((2, *domain.shape), (_BAND, *domain.spacing), periodic=False)
                self._origin[1] = _BAND
        self.mesh = domain

    @property
    def points(self) -> Floats:
        return self.points_of(slice(None))

    @property
    def cells(self) -> Integers:
        return np.concatenate([*self.cell_batches()])

    @property
    def bounds(self) -> tuple[Floats, Floats]:
        """The lowest and the highest corner of the box around the points."""
        mesh, d = self.mesh, self._record.domain.dimension
        points = self.place(corners(d) * mesh.extent) if d > 1 and isinstance(mesh, Grid) else None
        points = self.points if points is None else points
        return points.min(axis=0), points.max(axis=0)

    def batches(self) -> Iterator[slice]:
        """Cut the points into pieces, whose arrays stay in the cache."""
        return batches(self.mesh.node_count, _BATCH)

    def points_of(self, some: slice) -> Floats:
        numbers, d = np.arange(*some.indices(self.mesh.node_count)), self._record.domain.dimension
        points = self.place(self.mesh.coordinates(numbers)[:, -d:])
        if d == 1:
            points[numbers >= self.mesh.node_count // 2, 1] = 0
        return points

    def cell_batches(self) -> Iterator[Integers]:
        """Yield all cells in pieces. On a grid each is the first one, moved on by some rows."""
        mesh, order = self.mesh, _VERTICES[self.mesh.dimension]
        if not isinstance(mesh, Grid):
            yield mesh.cells
            return
        count, width = mesh.cell_shape[0], mesh.cell_count // mesh.cell_shape[0]
        rows = min(max(_BATCH // width, 1), count)
        first = mesh.with_cells([rows, *mesh.cell_shape[1:]]).cell_nodes()[:, order]
        for row in range(0, count, rows):
            yield first[: (count - row) * width] + row * (mesh.node_count // mesh.shape[0])

    def place(self, points: Floats) -> Floats:
        """Points (m, d) of the domain in space."""
        return points @ self._axes + self._origin

    def values(self, field: Floats, some: slice = slice(None)) -> Floats:
        """Return a nodal field (n, C) at some points. A single channel loses its axis."""
        rows = self._rows(field, some)
        return rows[:, 0] if field.shape[1] == 1 else rows

    def vectors(self, field: Floats, some: slice) -> Floats:
        """Return a nodal field (n, d) of vectors along the domain's axes, as vectors in space."""
        return self._rows(field, some) @ self._axes

    def _rows(self, field: Floats, some: slice) -> Floats:
        return field[some if isinstance(self.nodes, slice) else self.nodes[some]]
