"""Provide the two-dimensional domain on which a 1-D signal is solved."""

from dataclasses import dataclass

import numpy as np

from fem_transport._arrays import Floats, Integers
from fem_transport._fem.domain.grid import Grid


@dataclass(frozen=True)
class Strip(Grid):
    """A strip is a line with a width of one, so that every integral equals the line's own.

    Nothing varies or moves across it, whatever the boundary condition at its ends.
    """

    open_ends: bool = False

    @classmethod
    def along(cls, line: Grid, open_ends: bool) -> "Strip":
        nodes, cells = (3, 3) if line.periodic else (2, 1)
        return cls((*line.shape, nodes), (*line.spacing, 1 / cells), line.periodic, open_ends)

    @property
    def line(self) -> Grid:
        return Grid(self.shape[:1], self.spacing[:1], self.periodic)

    def widened(self, fields: Floats) -> Floats:
        """Copy nodal fields (..., n, C) of the line across the strip."""
        return np.repeat(fields, self.shape[1], axis=-2)

    def narrowed(self, fields: Floats) -> Floats:
        """Restrict nodal fields of the strip to the line."""
        return np.ascontiguousarray(fields[..., :: self.shape[1], :])

    def walls(self, nodes: Integers) -> Floats:
        """Let every node slip along the line, apart from those at closed ends."""
        projectors = super().walls(nodes)
        projectors[:, 1, 1] = 0
        if self.open_ends:
            projectors[:, 0, 0] = 1
        return projectors
