"""Describe an unstructured mesh of convex quadrilaterals in the plane."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fem_transport._arrays import Floats, Integers
from fem_transport._fem.domain.mesh_search import MeshSearch

_CORNER = np.radians(40)  # A node at which the wall turns by more than this cannot slip.


@dataclass(frozen=True, eq=False)
class QuadMesh:
    """A mesh has its file's coordinates, with x right and y up. Every node belongs to a cell."""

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
        """Return the positions (n, 2) of some nodes, or of all."""
        return self.points if nodes is None else self.points[nodes]

    def cell_nodes(self, cells: Integers | None = None) -> Integers:
        """Return the vertices (m, 4) of some cells, or of all, in DOLFINx's order."""
        return (self.cells if cells is None else self.cells[cells])[:, [0, 1, 3, 2]]

    def cell_centres(self) -> Floats:
        """Return the centres (m, 2) of all cells."""
        return self.points[self.cells].mean(axis=1)

    def walls(self, nodes: Integers) -> Floats:
        """Return for each node the projector (2, 2) onto the directions in which it may slip."""
        cells, starts, ends = self._wall_edges.T
        starts, ends = (self.cell_nodes(cells)[np.arange(len(cells)), v] for v in (starts, ends))
        edges = self.points[ends] - self.points[starts]
        arriving, leaving = np.zeros((2, self.node_count, 2))
        arriving[ends] = leaving[starts] = edges / np.linalg.norm(edges, axis=1, keepdims=True)
        # Sliding along the chord between its neighbours, a node keeps the area of the mesh.
        chords = np.zeros((self.node_count, 2))
        chords[starts] += edges
        chords[ends] += edges
        meeting = np.bincount(starts, minlength=self.node_count)
        smooth = (meeting == 1) & ((arriving * leaving).sum(axis=1) > np.cos(_CORNER))
        tangents = np.zeros_like(chords)
        tangents[smooth] = chords[smooth] / np.linalg.norm(chords[smooth], axis=1, keepdims=True)
        on_wall = tangents[nodes, :, None] * tangents[nodes, None, :]
        return np.where(meeting[nodes, None, None] > 0, on_wall, np.eye(2))

    @cached_property
    def search(self) -> MeshSearch:
        """The structure with which the C code finds the cell that holds a point."""
        return MeshSearch(self.points, self.cell_nodes(), self._wall_edges)

    def __getstate__(self) -> dict:
        # The search holds addresses, which mean nothing to another rank.
        return {"points": self.points, "cells": self.cells}

    @cached_property
    def _wall_edges(self) -> Integers:
        """The boundary's edges.

        Each row has the cell and two of its vertices, counter-clockwise.
        """
        sides = np.array([[0, 1], [1, 3], [3, 2], [2, 0]])
        ends = np.sort(self.cell_nodes()[:, sides].astype(np.int64), axis=-1)
        _, first, counts = np.unique(
            ends[..., 0] * self.node_count + ends[..., 1], return_index=True, return_counts=True
        )
        cells, side = np.divmod(first[counts == 1], 4)
        return np.column_stack([cells, sides[side]])
