"""Make a valid mesh of a file's points and cells, or say what is wrong with them."""

import numpy as np
from numpy.typing import NDArray

from fem_transport._arrays import Floats, Integers
from fem_transport._errors import InputError, flag
from fem_transport._fem.domain import Mesh
from fem_transport._fem.domain.cell import Cell
from fem_transport._fem.domain.mesh import equal_rows
from fem_transport._io.formats.mesh_files import CELL_TYPES, Blocks, read_mesh_file


def read_mesh(name: str) -> tuple[Mesh, NDArray[np.bool]]:
    """Return the mesh, and which of the file's nodes it keeps. Those in no cell are dropped."""
    points, blocks = read_mesh_file(name)
    cells, dimension = _cells(blocks, name)
    if cells.min() < 0 or cells.max() >= len(points):
        raise InputError(f"{name} is damaged: its cells refer to nodes that it does not have.")
    used = np.bincount(cells.ravel(), minlength=len(points)) > 0
    points, cells = _coordinates(points[used], dimension, name), (np.cumsum(used) - 1)[cells]
    return Mesh(points, oriented(points, cells, name)), used


def _cells(blocks: Blocks, name: str) -> tuple[Integers, int]:
    """Return the cells of the highest dimension, and that dimension. The others only mark walls."""
    kinds = {kind for kind, cells in blocks if len(cells)}
    kinds = {kind for kind in kinds if not kind.startswith(("vertex", "line", "edge"))}
    kinds = {kind for kind in kinds if not kind.startswith(("triangle", "quad"))} or kinds
    if not kinds:
        raise InputError(
            f"{name} has no triangles, quadrilaterals, tetrahedra or hexahedra. If it has physical "
            "groups, Gmsh saves only their elements: put the surface or the volume in one, too."
        )
    if len(kinds) > 1 or not kinds <= CELL_TYPES.keys():
        advice = "In Gmsh, mesh it at order 1"
        if kinds == {"triangle", "quad"}:
            advice = "In Gmsh, remove the last triangles with Mesh.SubdivisionAlgorithm = 1"
        raise InputError(
            f"{name} has cells of type {', '.join(sorted(kinds))}, but {flag('mesh')} takes one of "
            f"triangles, quadrilaterals, tetrahedra and hexahedra, of order 1. {advice}."
        )
    cells = np.concatenate([cells for kind, cells in blocks if kind in kinds]).astype(np.int64)
    # Format 2.2 repeats a cell for each physical group that it is in.
    _, first = np.unique(np.sort(cells, axis=1), axis=0, return_index=True)
    return cells[np.sort(first)], CELL_TYPES[kinds.pop()].dimension


def _coordinates(points: Floats, dimension: int, name: str) -> Floats:
    if not np.isfinite(points).all():
        raise InputError(f"{name} has nodes whose coordinates are NaN or infinite.")
    if points.shape[1] < dimension:
        raise InputError(f"{name} is damaged: it has solid cells, and its nodes have no z.")
    extent = np.ptp(points, axis=0)
    if extent[dimension:].sum() > 1e-6 * extent.max():
        raise InputError(
            f"{name} is not flat in the x-y plane: its z runs from {points[:, 2].min():.6g} to "
            f"{points[:, 2].max():.6g}. {flag('mesh')} takes a plane mesh with one z for all "
            "nodes, or a solid one. If it has physical groups, put the volume in one, too."
        )
    return np.ascontiguousarray(points[:, :dimension])


def oriented(points: Floats, cells: Integers, name: str) -> Integers:
    """Mirror the cells, in VTK's order, that are left-handed. Refuse those that are invalid."""

    def refuse(bad: NDArray[np.bool], fault: str) -> None:
        if bad.any():
            place = ", ".join(f"{x:.6g}" for x in points[cells[bad.argmax()]].mean(axis=0))
            raise InputError(
                f"{name} has {fault}: {bad.sum()} of {len(cells)}, the first near ({place}). "
                "Repair or remesh it there."
            )

    cell = Cell.of(points, cells)
    cells = cells[:, cell.vtk_order]
    edges = cell.frames(points[cells])
    volumes, least = np.linalg.det(edges), 1e-10 * np.linalg.norm(edges, axis=-1).prod(axis=-1)
    is_left = (volumes < -least).all(axis=1)
    refuse(~is_left & ~(volumes > least).all(axis=1), "inverted, non-convex or degenerate cells")
    cells = np.where(is_left[:, None], cells[:, cell.mirrored], cells)
    # Neighbours run around their common facet in opposite directions, unless one is folded over.
    facets = cells[:, cell.facets].reshape(-1, cell.facets.shape[1])
    if cell.dimension == 3:
        facets = from_lowest(facets)
    overlaps = np.isin(np.arange(len(cells)), np.array(equal_rows(facets)) // len(cell.facets))
    refuse(overlaps, "inverted cells that overlap their neighbours")
    return cells[:, cell.vtk_order]


def from_lowest(loops: Integers) -> Integers:
    """Begin each loop of vertices at its lowest one."""
    count = loops.shape[1]
    return np.take_along_axis(loops, (loops.argmin(axis=1)[:, None] + np.arange(count)) % count, 1)
