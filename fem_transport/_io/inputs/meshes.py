"""Make a valid mesh of a file's points and cells, or say what is wrong with them."""

import numpy as np
from numpy.typing import NDArray

from fem_transport._arrays import Floats, Integers
from fem_transport._errors import InputError, flag
from fem_transport._fem.domain import QuadMesh
from fem_transport._io.formats.mesh_files import Blocks, read_mesh_file


def read_mesh(name: str) -> tuple[QuadMesh, NDArray[np.bool]]:
    """Return the mesh, and which of the file's nodes it keeps. Those in no cell are dropped."""
    points, blocks = read_mesh_file(name)
    cells = _quadrilaterals(blocks, name)
    if cells.min() < 0 or cells.max() >= len(points):
        raise InputError(f"{name} is damaged: its cells refer to nodes that it does not have.")
    used = np.bincount(cells.ravel(), minlength=len(points)) > 0
    points, cells = _flat(points[used], name), (np.cumsum(used) - 1)[cells]
    return QuadMesh(points, counter_clockwise(points, cells, name)), used


def _quadrilaterals(blocks: Blocks, name: str) -> Integers:
    kinds = {kind for kind, cells in blocks if len(cells)}
    kinds = {kind for kind in kinds if not kind.startswith(("vertex", "line", "edge"))}
    if others := ", ".join(sorted(kinds - {"quad"})):
        advice = "In Gmsh, mesh a plane surface at order 1 with Mesh.RecombineAll = 1"
        if "triangle" in kinds:
            advice += ", and remove the last triangles with Mesh.SubdivisionAlgorithm = 1"
        raise InputError(
            f"{name} has cells of type {others}, but {flag('mesh')} takes only flat "
            f"quadrilaterals with four nodes. {advice}."
        )
    if not kinds:
        raise InputError(
            f"{name} has no quadrilaterals. If it has physical groups, Gmsh saves only their "
            "elements: put the surface in one, too."
        )
    cells = np.concatenate([cells for kind, cells in blocks if kind == "quad"]).astype(np.int64)
    # Format 2.2 repeats a cell for each physical group that it is in.
    _, first = np.unique(np.sort(cells, axis=1), axis=0, return_index=True)
    return cells[np.sort(first)]


def _flat(points: Floats, name: str) -> Floats:
    if not np.isfinite(points).all():
        raise InputError(f"{name} has nodes whose coordinates are NaN or infinite.")
    extent = np.ptp(points, axis=0)
    if extent[2:].sum() > 1e-6 * extent.max():
        raise InputError(
            f"{name} is not flat in the x-y plane: its z runs from {points[:, 2].min():.6g} to "
            f"{points[:, 2].max():.6g}. {flag('mesh')} takes a plane mesh with one z for all "
            "nodes."
        )
    return np.ascontiguousarray(points[:, :2])


def counter_clockwise(points: Floats, cells: Integers, name: str) -> Integers:
    """Renumber clockwise cells, and refuse those that no numbering makes valid."""

    def refuse(bad: NDArray[np.bool], fault: str) -> None:
        if bad.any():
            x, y = points[cells[bad.argmax()]].mean(axis=0)
            raise InputError(
                f"{name} has {fault}: {bad.sum()} of {len(cells)}, the first near ({x:.6g}, "
                f"{y:.6g}). Repair or remesh it there."
            )

    edges = points[np.roll(cells, -1, axis=1)] - points[cells]
    following = np.roll(edges, -1, axis=1)
    turns = edges[..., 0] * following[..., 1] - edges[..., 1] * following[..., 0]
    least = 1e-10 * np.linalg.norm(edges, axis=-1) * np.linalg.norm(following, axis=-1)
    clockwise = (turns < -least).all(axis=1)
    refuse(~clockwise & ~(turns > least).all(axis=1), "inverted, non-convex or degenerate cells")
    cells = np.where(clockwise[:, None], cells[:, [0, 3, 2, 1]], cells)
    # Neighbours run along their common edge in opposite directions, unless one is folded over.
    directed = cells * len(points) + np.roll(cells, -1, axis=1)
    _, edge, counts = np.unique(directed, return_inverse=True, return_counts=True)
    refuse((counts[edge] > 1).any(axis=1), "inverted cells that overlap their neighbours")
    return cells
