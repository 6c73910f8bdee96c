"""A result in the space of a 3-D viewer: x points right, y up, and z along a volume's planes."""

import numpy as np

from fem_transport._arrays import Floats, Integers
from fem_transport._fem.domain import Grid
from fem_transport._fem.domain.grid import upright
from fem_transport._results.record import Record

# From DOLFINx's order of a cell's vertices to VTK's, with a positive volume along those axes.
_VERTICES = {2: [0, 1, 3, 2], 3: [0, 2, 6, 4, 1, 3, 7, 5]}
_BAND = 0.1  # A signal is shown as a band of this height.


class Scene:
    """Points (n, 3), cells in VTK's order, and the fields on those points."""

    def __init__(self, record: Record, mesh: Grid | None = None) -> None:
        """On the record's nodes, or on those of a `mesh` over the same box."""
        self._record = record
        self.nodes: slice | Integers = slice(None)
        domain = given = mesh or record.domain
        self._axes, self._origin = np.eye(2, 3), np.zeros(3)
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
        self.points = self.place(domain.coordinates()[:, -record.domain.dimension :])
        if record.domain.dimension == 1:
            self.points[len(self.points) // 2 :, 1] = 0
        self.mesh = domain

    @property
    def cells(self) -> Integers:
        return self.mesh.cell_nodes()[:, _VERTICES[self.mesh.dimension]]

    def place(self, points: Floats) -> Floats:
        """Points (m, d) of the domain in space."""
        return points @ self._axes + self._origin

    def fields(self, path: int, k: int) -> dict[str, Floats]:
        """Return the image of time k/K, and the step that starts from it.

        None starts from the last.
        """
        record = self._record
        image, motion, source = record.step_from(path, k)
        fields = {
            # ParaView's filters take the first vector, so this comes before a colour.
            "displacement": self.vectors(motion),
            **self._channels("intensity", image),
            **self._channels("source", source),
        }
        if record.has_velocities:
            fields["velocity"] = self.vectors(record.motion[path, min(k, record.steps - 1)])
        return fields

    def values(self, field: Floats) -> Floats:
        """Return a nodal field (n, C) at the points, without a channel axis if it has one
        channel.
        """
        return field[self.nodes, 0] if field.shape[1] == 1 else field[self.nodes]

    def vectors(self, field: Floats) -> Floats:
        """Return a nodal field (n, d) of vectors along the domain's axes, as vectors in space."""
        return field[self.nodes] @ self._axes

    def _channels(self, name: str, field: Floats) -> dict[str, Floats]:
        """Viewers show one channel or three. Other counts are listed singly, after their mean."""
        if field.shape[1] in (1, 3):
            return {name: self.values(field)}
        channels = {f"{name}_channel{c}": column[self.nodes] for c, column in enumerate(field.T)}
        return {name: field.mean(axis=1)[self.nodes], **channels}
