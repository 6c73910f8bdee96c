"""Turn DOLFINx's meshes and Functions into whole arrays, and back. All of this is collective."""

from collections.abc import Callable
from typing import Any

from mpi4py import MPI

import basix.ufl
import dolfinx
import numpy as np
import ufl

from fem_transport._arrays import Floats, Integers
from fem_transport._errors import InputError
from fem_transport._fem.domain.cell import Cell
from fem_transport._fem.parallel.collective import large, on_all

_CELLS = {"triangle": 2, "quadrilateral": 2, "tetrahedron": 3, "hexahedron": 3}


class WholeMesh:
    """This wraps a distributed mesh, and copies all its vertices and cells to every rank.

    The copy is sorted by coordinates, so it does not depend on the numbering or the partition.

    Attributes:
        points: the vertices (n, d).
        cells: their numbers (m, 3, 4 or 8) in each cell, in DOLFINx's order.
        vertices: the numbers of the vertices of this rank's cells, ghosts included.
    """

    def __init__(self, mesh: dolfinx.mesh.Mesh, name: str) -> None:
        self.mesh, self.comm = mesh, mesh.comm
        d, geometry = on_all(self.comm, lambda: _dimension(mesh, name)), mesh.geometry
        self._owned = mesh.topology.index_map(d).size_local
        numbers = geometry.index_map().local_to_global(np.arange(len(geometry.x), dtype=np.int32))
        points = self._joined(geometry.x[: geometry.index_map().size_local]).astype(float)
        on_all(self.comm, lambda: _check_flat(points, d, name))
        order = np.lexsort(points.T)
        self.points, self.vertices = points[order, :d], np.argsort(order)[numbers][_dofmap(mesh)]
        cells = self._joined(self.vertices[: self._owned])
        self._cell_order = np.lexsort(np.sort(cells, axis=1).T)
        self.cells: Integers = cells[self._cell_order]

    def values_of(self, function: dolfinx.fem.Function, name: str) -> Floats:
        """Return the values (n, C) at the vertices.

        Where the function jumps, the cells count by their volumes, which keeps its integral.
        """
        by_cell = self._joined(on_all(self.comm, lambda: self._at_vertices(function, name)))
        values, nodes = by_cell[self._cell_order].reshape(self.cells.size, -1), self.cells.ravel()
        # Summing the differences from one of the values keeps a continuous function exact.
        first, rest = np.zeros((2, len(self.points), values.shape[1]))
        first[nodes] = values
        volumes = abs(
            np.linalg.det(Cell.of(self.points, self.cells).frames(self.points[self.cells]))
        )
        np.add.at(rest, nodes, volumes.reshape(-1, 1) * (values - first[nodes]))
        return first + rest / np.bincount(nodes, volumes.ravel())[:, None]

    def _at_vertices(self, function: dolfinx.fem.Function, name: str) -> Floats:
        element, shape = function.function_space.ufl_element(), function.ufl_shape
        if element.is_mixed or element.is_quadrature or function.x.array.dtype.kind != "f":
            kind = "mixed" if element.is_mixed else "quadrature" * element.is_quadrature
            raise InputError(
                f"{name} is a Function in a {kind or 'complex'} space. Interpolate what is to be "
                "morphed into a real Lagrange space."
            )
        # The caller's ghost values may be stale, and are not ours to change.
        (own := function.copy()).x.scatter_forward()
        if not _is_nodal(own):
            broken = dolfinx.fem.functionspace(self.mesh, ("DG", 1, shape) if shape else ("DG", 1))
            given, own = own, dolfinx.fem.Function(broken, dtype=own.x.array.dtype)
            own.interpolate(given)
        dofmap = own.function_space.dofmap
        return own.x.array.reshape(-1, dofmap.bs)[dofmap.list[: self._owned]].astype(float)

    def _joined(self, rows: Any) -> Any:
        return np.concatenate(large(self.comm).allgather(np.ascontiguousarray(rows)))


def is_linear(function: dolfinx.fem.Function) -> bool:
    """Tell whether a Function is continuous and Q1 or P1, so that its vertices' values say all."""
    element = function.function_space.ufl_element()
    linear = element.embedded_superdegree == 1 and element.family_name == "P"
    return bool(linear and not element.discontinuous)


def _is_nodal(function: dolfinx.fem.Function) -> bool:
    """Tell whether a Function is linear and has a space of its own, whose dofs are the vertices."""
    space = function.function_space
    return is_linear(function) and not space.component() and not space.ufl_element().is_symmetric


def function_maker(
    mesh: dolfinx.mesh.Mesh, rows: Integers
) -> Callable[[str, Floats], dolfinx.fem.Function]:
    """Return a function that makes a Q1 or P1 Function from a name and a whole array.

    `rows` has the row of that array for each vertex of this rank's cells.
    """
    spaces: dict[tuple[int, ...], dolfinx.fem.FunctionSpace] = {}

    def make(name: str, values: Floats) -> dolfinx.fem.Function:
        shape = values.shape[1:]
        if shape not in spaces:
            spaces[shape] = dolfinx.fem.functionspace(mesh, ("P", 1, shape) if shape else ("P", 1))
        function = dolfinx.fem.Function(spaces[shape], name=name, dtype=mesh.geometry.x.dtype)
        function.x.array.reshape(-1, *shape)[spaces[shape].dofmap.list] = values[rows]
        function.x.scatter_forward()
        return function

    return make


def distributed(
    comm: MPI.Comm | None, points: Floats, cells: Integers
) -> tuple[dolfinx.mesh.Mesh, Integers]:
    """Make a DOLFINx mesh of rank 0's cells.

    Also return the row in `points` of each vertex of this rank's cells.
    """
    comm, d = comm or MPI.COMM_WORLD, points.shape[1]
    element = basix.ufl.element("Lagrange", Cell.of(points, cells).name, 1, shape=(d,))
    mine = slice(None if comm.rank == 0 else 0)
    mesh = dolfinx.mesh.create_mesh(
        comm, np.ascontiguousarray(cells[mine], np.int64), ufl.Mesh(element), points[mine].copy()
    )
    return mesh, np.asarray(mesh.geometry.input_global_indices)[_dofmap(mesh)]


def _dofmap(mesh: dolfinx.mesh.Mesh) -> Integers:
    return _of_geometry(mesh, "dofmap")


def _of_geometry(mesh: dolfinx.mesh.Mesh, name: str) -> Any:
    """DOLFINx 0.11 has a list of these, with one for each type of cell, and 0.10 only the one."""
    listed = getattr(mesh.geometry, f"{name}s", None)
    return listed[0] if listed else getattr(mesh.geometry, name)


def _dimension(mesh: dolfinx.mesh.Mesh, name: str) -> int:
    cell, degree = mesh.topology.cell_name(), _of_geometry(mesh, "cmap").degree
    if cell not in _CELLS:
        raise InputError(
            f"The mesh of {name} has cells of the type {cell}. It must have triangles, "
            "quadrilaterals, tetrahedra or hexahedra. Interpolate onto such a mesh."
        )
    if degree > 1:
        raise InputError(
            f"The mesh of {name} has curved cells of degree {degree}. Mesh it at order 1."
        )
    return _CELLS[cell]


def _check_flat(points: Floats, dimension: int, name: str) -> None:
    extent = np.ptp(points, axis=0)
    if extent[dimension:].sum() > 1e-6 * extent.max():
        raise InputError(f"The mesh of {name} is a surface in space. It must lie in the x-y plane.")
