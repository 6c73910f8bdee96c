"""Describe an unstructured mesh of triangles, quadrilaterals, tetrahedra or hexahedra."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fem_transport._arrays import Floats, Integers
from fem_transport._fem.domain.cell import Cell
from fem_transport._fem.domain.mesh_search import MeshSearch

_CORNER = np.radians(40)  # Nothing slips around a bend of the wall that is sharper than this.


@dataclass(frozen=True, eq=False)
class Mesh:
    """A mesh has its file's coordinates, with x right and y up. Every node belongs to a cell."""

    points: Floats  # (n, d)
    cells: Integers  # (m, V), in VTK's order and with positive volumes, so counter-clockwise

    periodic = False

    @property
    def dimension(self) -> int:
        return self.points.shape[1]

    @property
    def cell(self) -> Cell:
        return Cell.of(self.points, self.cells)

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
        """Return the positions (n, d) of some nodes, or of all."""
        return self.points if nodes is None else self.points[nodes]

    def cell_nodes(self, cells: Integers | None = None) -> Integers:
        """Return the vertices (m, V) of some cells, or of all, in DOLFINx's order."""
        return (self.cells if cells is None else self.cells[cells])[:, self.cell.vtk_order]

    def cell_centres(self) -> Floats:
        """Return the centres (m, d) of all cells."""
        return self.points[self.cells].mean(axis=1)

    def edges(self) -> Integers:
        """Return the two nodes of each cell's edges. A shared edge comes once for each cell."""
        return self.cell_nodes()[:, self.cell.edges].reshape(-1, 2)

    def walls(self, nodes: Integers) -> Floats:
        """Return for each node the projector (d, d) onto the directions in which it may slip."""
        d, normals = self.dimension, self._wall_normals[:, nodes]
        count = normals.any(axis=-1).sum(axis=0)[:, None, None]
        projectors = (count < 2) * (np.eye(d) - normals[0, :, :, None] * normals[0, :, None])
        if d == 3:  # Where two walls meet, a node slips along their edge.
            along = _unit(np.cross(normals[0], normals[1]).round(12))
            projectors += (count == 2) * along[:, :, None] * along[:, None]
        return projectors

    @cached_property
    def search(self) -> MeshSearch:
        """The structure with which the C code finds the cell that holds a point."""
        return MeshSearch(self.points, self.cell_nodes(), self._across)

    def __getstate__(self) -> dict:
        # The search holds addresses, which mean nothing to another rank.
        return {"points": self.points, "cells": self.cells}

    @cached_property
    def _across(self) -> Integers:
        """The cell across each facet of each cell, or −1 at a wall."""
        facets = np.sort(self.cell_nodes()[:, self.cell.facets], axis=-1)
        first, second = equal_rows(facets.reshape(-1, facets.shape[-1]))
        across = np.full(facets.shape[:2], -1, np.int32)
        across.flat[first], across.flat[second] = np.array([second, first]) // facets.shape[1]
        return across

    @cached_property
    def _wall_normals(self) -> Floats:
        """The unit normals (d, n, d) of up to d walls that meet at each node, and then zeros.

        A wall's facets count by their areas, so that a node that slips keeps the mesh's volume.
        """
        d, (cells, sides) = self.dimension, np.nonzero(self._across < 0)
        facets = np.take_along_axis(self.cell_nodes(cells), self.cell.facets[sides], axis=1)
        ahead, behind = (self.points[np.roll(facets, k, 1)] - self.points[facets] for k in (-1, 1))
        areas = np.cross(ahead, behind) if d == 3 else ahead[:, [0, 0], ::-1] * [1, -1]
        nodes, areas = facets.ravel(), areas.reshape(-1, d)
        normals = np.zeros((d, self.node_count, d))
        for wall in normals:
            _, first, node = np.unique(nodes, return_index=True, return_inverse=True)
            alike = (_unit(areas) * _unit(areas)[first[node]]).sum(axis=1) > np.cos(_CORNER)
            np.add.at(wall, nodes[alike], areas[alike])
            nodes, areas = nodes[~alike], areas[~alike]
        return _unit(normals)


def equal_rows(rows: Integers) -> tuple[Integers, Integers]:
    """Return the numbers of the rows that have a later equal, and those of the equals."""
    order = np.lexsort(rows.T)
    same = np.flatnonzero((np.diff(rows[order], axis=0) == 0).all(axis=1))
    return order[same], order[same + 1]


def _unit(vectors: Floats) -> Floats:
    lengths = np.linalg.norm(vectors, axis=-1, keepdims=True)
    return vectors / np.where(lengths > 0, lengths, 1)
