"""Nodal fields at many points, on grids and meshes alike."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fem_transport._arrays import Floats
from fem_transport._domain import Domain, Grid

_CHUNK = 2**14  # points at a time: a stencil takes hundreds of bytes for each


def in_chunks(work: Callable[[Floats], NDArray[Any]], points: Floats) -> NDArray[Any]:
    """Apply a function of points (m, d) in bounded memory."""
    starts = range(0, max(len(points), 1), _CHUNK)
    return np.concatenate([work(points[start : start + _CHUNK]) for start in starts])


def sample(domain: Domain, field: Floats, points: Floats) -> Floats:
    """A nodal field (n, C) at points (m, d)."""
    return in_chunks(lambda some: domain.stencil(some).values(field), points)


class Cells:
    """Derivatives at the centres of a domain's cells, and the way from there back to its nodes."""

    def __init__(self, domain: Domain) -> None:
        self.domain = domain
        self._nodes = domain.cell_nodes()
        if isinstance(domain, Grid):  # a periodic cell's vertices may lie on opposite sides
            self.centres = domain.coordinates(self._nodes[:, 0]) + np.array(domain.spacing) / 2
        else:
            self.centres = domain.points[self._nodes].mean(axis=1)

    def gradients(self, field: Floats) -> Floats:
        """The gradient (m, C, d) of a nodal field (n, C) in each cell."""
        return in_chunks(lambda some: self.domain.stencil(some).gradients(field), self.centres)

    def to_nodes(self, values: Floats) -> Floats:
        """For each node, the mean of the values (m,) of the cells around it."""
        nodes = self._nodes.ravel()
        return np.bincount(nodes, np.repeat(values, self._nodes.shape[1])) / np.bincount(nodes)
