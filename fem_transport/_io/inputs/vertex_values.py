"""Choose the domain on which to solve for values at the vertices of a user's mesh.

A uniform lattice becomes a pixel grid, which has coarser levels and particles. Any other mesh
stays as it is.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fem_transport._arrays import Floats, Integers
from fem_transport._errors import InputError, flag
from fem_transport._fem.domain import Domain, Grid, Mesh
from fem_transport._fem.domain.cell import Cell
from fem_transport._fem.domain.grid import upright
from fem_transport._io.inputs.meshes import from_lowest, oriented

_OFF_LATTICE = 1e-3  # A vertex may miss its place in a lattice by this share of a cell.


@dataclass(frozen=True, eq=False)
class UserDomain:
    """This says how a user's mesh and the domain of the solve correspond."""

    domain: Domain
    nodes: Integers  # This is the domain's node for each of the user's vertices.
    origin: Floats | None = None  # This is the lowest corner of a lattice.

    def on_domain(self, values: Floats) -> Floats:
        """Bring values (n, C) at the user's vertices to the domain's nodes."""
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


def as_arrays(functions: Sequence[VertexValues], task: str) -> tuple[list[Floats], str]:
    """Return Functions on a lattice as upright pictures, and what their last axis holds."""
    grid, channels = functions[0].where.domain, max(f.values.shape[1] for f in functions)
    if not isinstance(grid, Grid):
        raise InputError(
            f"{task} takes Functions only on a uniform lattice of quadrilaterals or hexahedra, as "
            "create_rectangle and create_box make. Interpolate onto one, or use geodesic, which "
            "takes any mesh."
        )
    shape = grid.shape + (-1,) * (channels > 1)
    return [f.values.reshape(shape) for f in functions], "channels" if channels > 1 else "space"


def to_space(points: Floats, domain: Domain, origin: Floats | None) -> Floats:
    """Return a domain's points (m, d) in x, y and z. `origin` is a lattice's lowest corner."""
    if not isinstance(domain, Grid):
        return points
    axes, corner = upright(domain, origin)
    return points @ axes + corner


def from_space(points: Floats, domain: Domain, origin: Floats | None) -> Floats:
    """Undo `to_space`."""
    if not isinstance(domain, Grid):
        return points
    axes, corner = upright(domain, origin)
    return (points - corner) @ axes.T


def user_domain(points: Floats, cells: Integers, name: str, periodic: bool) -> UserDomain:
    """Choose the domain for vertices (n, d) and cells in DOLFINx's order, or refuse them."""
    name = f"The mesh of {name}"
    cell = Cell.of(points, cells)
    if not cell.is_simplex and (lattice := _lattice(points, cells, periodic)):
        return lattice
    if periodic:
        raise InputError(
            f"{name} is no uniform lattice of quadrilaterals or hexahedra, which "
            f"{flag('boundary', 'periodic')} needs. Choose fixed, slip or free."
        )
    # A cell begins at its lowest vertex, so that not even rounding depends on the numbering.
    cells = oriented(points, np.sort(cells) if cell.is_simplex else cells[:, cell.vtk_order], name)
    mesh = Mesh(points, from_lowest(cells) if cell.name == "quadrilateral" else cells)
    return UserDomain(mesh, np.arange(len(points)))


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
    return UserDomain(grid, grid.nearest(from_space(points, grid, origin)), origin=origin)
