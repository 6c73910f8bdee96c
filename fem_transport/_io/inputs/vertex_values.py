"""Choose the domain on which to solve for values at the vertices of a user's mesh.

A uniform lattice becomes a pixel grid, which has coarser levels and particles. Other quadrilaterals
stay as they are, and a triangle is cut into three of them.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fem_transport._arrays import Floats, Integers
from fem_transport._errors import InputError, flag
from fem_transport._fem.domain import Domain, Grid, QuadMesh
from fem_transport._fem.domain.grid import upright
from fem_transport._io.inputs.meshes import counter_clockwise

_OFF_LATTICE = 1e-3  # A vertex may miss its place in a lattice by this share of a cell.


@dataclass(frozen=True, eq=False)
class UserDomain:
    """This says how a user's mesh and the domain of the solve correspond."""

    domain: Domain
    nodes: Integers  # This is the domain's node for each of the user's vertices.
    parents: tuple[Integers, ...] = ()  # Each further node is the mean of a row of these vertices.
    origin: Floats | None = None  # This is the lowest corner of a lattice.

    def on_domain(self, values: Floats) -> Floats:
        """Bring values (n, C) at the user's vertices to the domain's nodes."""
        if self.parents:
            return np.concatenate([values, *(values[each].mean(axis=1) for each in self.parents)])
        # On a torus, opposite sides share their nodes.
        sums = np.zeros((self.domain.node_count, values.shape[1]))
        np.add.at(sums, self.nodes, values)
        return sums / np.bincount(self.nodes)[:, None]


class VertexValues(NamedTuple):
    """These are the values of an input or a coefficient that was a DOLFINx Function."""

    name: str
    where: UserDomain
    values: Floats  # (n, C), at the nodes of that domain
    notes: tuple[str, ...] = ()


def user_domain(points: Floats, cells: Integers, name: str, periodic: bool) -> UserDomain:
    """Choose the domain for vertices (n, d) and cells in DOLFINx's order, or refuse them."""
    name = f"The mesh of {name}"
    if cells.shape[1] > 3 and (lattice := _lattice(points, cells, periodic)):
        return lattice
    if cells.shape[1] == 8:
        raise InputError(
            f"{name} has hexahedra that are not a uniform lattice along x, y and z. Interpolate "
            "onto such a lattice, as dolfinx.mesh.create_box makes."
        )
    if periodic:
        raise InputError(
            f"{name} is no uniform lattice of quadrilaterals, which "
            f"{flag('boundary', 'periodic')} needs. Choose fixed, slip or free."
        )
    vertices = np.arange(len(points))
    if cells.shape[1] == 4:
        quadrilaterals = counter_clockwise(points, cells[:, [0, 1, 3, 2]], name)
        return UserDomain(QuadMesh(points, _from_lowest(quadrilaterals)), vertices)
    triangles = np.sort(cells, axis=1)
    sides = np.sort(np.stack([triangles, np.roll(triangles, -1, axis=1)], axis=-1), axis=-1)
    edges, numbers = np.unique(sides.reshape(-1, 2), axis=0, return_inverse=True)
    middles = len(points) + numbers.reshape(-1, 3)
    centres = (len(points) + len(edges) + np.arange(len(cells)))[:, None].repeat(3, axis=1)
    thirds = np.stack([triangles, middles, centres, np.roll(middles, 1, axis=1)], axis=-1)
    points = np.concatenate([points, points[edges].mean(axis=1), points[triangles].mean(axis=1)])
    mesh = QuadMesh(points, counter_clockwise(points, thirds.reshape(-1, 4), name))
    return UserDomain(mesh, vertices, (edges, triangles))


def _from_lowest(cells: Integers) -> Integers:
    """Begin each cell at its lowest vertex, so that not even rounding depends on the numbering."""
    return np.take_along_axis(cells, (cells.argmin(axis=1)[:, None] + np.arange(4)) % 4, axis=1)


def _lattice(points: Floats, cells: Integers, periodic: bool) -> UserDomain | None:
    """Return the mesh as an upright pixel grid, if it is a uniform lattice along the axes."""
    origin, extent = points.min(axis=0), np.ptp(points, axis=0)
    counts = np.rint(extent / np.ptp(points[cells[0]], axis=0)).astype(int)
    indices = (points - origin) * (counts / extent)
    whole = np.rint(indices).astype(int)
    if (
        (len(points), len(cells)) != ((counts + 1).prod(), counts.prod())
        or abs(indices - whole).max() > _OFF_LATTICE
        or (np.ptp(whole[cells], axis=1) != 1).any()
    ):
        return None
    if periodic and counts.min() < 3:
        raise InputError(f"{flag('boundary', 'periodic')} needs three cells along every side.")
    shape, spacing = (counts + (not periodic))[::-1], (extent / counts)[::-1]
    grid = Grid(tuple(shape.tolist()), tuple(spacing.tolist()), periodic)
    axes, corner = upright(grid)
    return UserDomain(grid, grid.nearest((points - origin - corner) @ axes.T), origin=origin)
