"""Compute the gradient of a nodal field at a node, as each of the cells around the node sees it."""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

from fem_transport._arrays import Floats, Integers
from fem_transport._fem.domain import Domain, Grid, Mesh


class Gradient(NamedTuple):
    """Each of m nodes has S slopes, whose squares add up to the mean of |∇p|² around it.

    With G the matrix and M the nodes' volumes, GᵀMG is the stiffness matrix of the vertex rule.
    """

    matrix: sparse.csr_array  # Its shape is (S m, n), and the slope's index runs slowest.
    directions: Floats  # These (S, m, d) combine the slopes into the mean ∇p, along any wall.


def gradient_at(nodes: Integers, domain: Domain) -> Gradient:
    """Return the rows of the gradient that belong to some of the domain's nodes."""
    return _on_grid(nodes, domain) if isinstance(domain, Grid) else _on_mesh(nodes, domain)


def _on_grid(nodes: Integers, grid: Grid) -> Gradient:
    """Give each node 2d slopes, since cells that share an edge see the same slope along it."""
    steps = np.kron(np.eye(grid.dimension, dtype=int), [[1], [-1]])
    index = np.stack(np.unravel_index(nodes, grid.shape), axis=-1) + steps[:, None]
    if not grid.periodic:  # A wall acts as a mirror.
        end = np.array(grid.cell_shape)
        index = end - abs(end - abs(index))
    neighbours = np.ravel_multi_index(tuple(index.T), grid.shape, mode="wrap").T
    rates = np.repeat(math.sqrt(0.5) / np.array(grid.spacing), 2)[:, None, None]
    columns = np.stack(np.broadcast_arrays(neighbours, nodes), axis=-1)
    return Gradient(
        _rows(rates * [1, -1], columns, grid.node_count),
        np.broadcast_to(math.sqrt(0.5) * steps[:, None], index.shape),
    )


def _on_mesh(nodes: Integers, mesh: Mesh) -> Gradient:
    """Give a node d slopes for each of its cells, and pad with zeros up to the most cells."""
    cells, d = mesh.cell_nodes(), mesh.dimension
    flat = cells.ravel()
    valence = np.bincount(flat)
    slot = np.arange(valence.max())[:, None]
    place = (np.cumsum(valence) - valence)[nodes] + slot % valence[nodes]
    cell, corner = np.divmod(np.argsort(flat, kind="stable")[place], cells.shape[1])
    # These (valence, m, 1 + d) are the node, and its neighbours in the cell.
    frames = np.column_stack([np.arange(cells.shape[1]), mesh.cell.neighbours])
    columns = cells[cell[..., None], frames[corner]]
    differences = np.column_stack([-np.ones(d), np.eye(d)])
    edges = differences @ mesh.points[columns]
    slopes = np.linalg.solve(edges, differences)
    area = abs(np.linalg.det(edges)) * (slot < valence[nodes])
    share = np.sqrt(area / area.sum(axis=0))[..., None, None]
    return Gradient(
        _rows(np.moveaxis(share * slopes, 2, 0), columns, mesh.node_count),
        np.concatenate(np.moveaxis(share * mesh.walls(nodes), 2, 0)),
    )


def _rows(values: Floats, columns: Integers, width: int) -> sparse.csr_array:
    """Make a matrix with one row for each last axis of the two arrays, which broadcast."""
    values, columns = np.broadcast_arrays(values, columns)
    starts = np.arange(0, values.size + 1, values.shape[-1])
    return sparse.csr_array((values.flatten(), columns.flatten(), starts), (len(starts) - 1, width))
