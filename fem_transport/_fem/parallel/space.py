"""Turn a domain into a partitioned DOLFINx mesh with a linear space (section 5 of the paper)."""

from mpi4py import MPI

import basix.ufl
import dolfinx
import numpy as np
import ufl
from petsc4py import PETSc

from fem_transport._arrays import Floats, Integers
from fem_transport._fem.domain import Domain, Grid
from fem_transport._fem.domain.cell import corners
from fem_transport._fem.domain.sampling import stencil
from fem_transport._fem.parallel.collective import large
from fem_transport._fem.parallel.partition import cells_of_rank
from fem_transport._fem.parallel.star_forest import StarForest


class Space:
    """A field in this space is an array with a row for each dof that the rank owns.

    A dof is a degree of freedom, which here is a node. The methods are collective.

    Attributes:
        cells: the domain's number of each local cell.
        dofmap: each local cell's dofs, in the order of `domain.cell_nodes`.
        nodes: the domain's number of each local dof: the `owned` ones, then the ghosts.
    """

    def __init__(self, domain: Domain, comm: MPI.Comm, fewest_cells: int = 0) -> None:
        """Only as many ranks get cells as can each have `fewest_cells`."""
        self.domain, self.comm = domain, comm
        ranks = (
            min(max(domain.cell_count // fewest_cells, 1), comm.size) if fewest_cells else comm.size
        )
        self.mesh, self.cells = _partitioned_mesh(domain, comm, ranks)
        self.linear = dolfinx.fem.functionspace(self.mesh, ("Lagrange", 1))
        self.dofmap: Integers = np.ascontiguousarray(self.linear.dofmap.list, np.int32)
        index_map = self.linear.dofmap.index_map
        self.owned: int = index_map.size_local
        self.nodes = np.empty(self.owned + index_map.num_ghosts, np.int64)
        self.nodes[self.dofmap] = domain.cell_nodes(self.cells)
        self._ranges = np.cumsum([0, *comm.allgather(self.owned)])
        self.global_dofs = np.concatenate([np.arange(*index_map.local_range), index_map.ghosts])
        self._ghosts = StarForest(comm, self._ranges, index_map.ghosts)
        self._numbering = PETSc.AO().createMemoryScalable(
            self.nodes[: self.owned].astype(PETSc.IntType), comm=comm
        )

    def coordinates(self) -> Floats:
        """Return the positions of the owned dofs."""
        return self.domain.coordinates(self.nodes[: self.owned])

    def part(self, whole: Floats) -> Floats:
        """Return the owned rows of a field on all the domain's nodes."""
        return whole[self.nodes[: self.owned]]

    def gather(self, field: Floats) -> Floats | None:
        """Return the field on all the domain's nodes on rank 0, and None on the other ranks."""
        parts = large(self.comm).gather((self.nodes[: self.owned], field))
        if parts is None:
            return None
        whole = np.empty((self.domain.node_count, field.shape[1]))
        for nodes, rows in parts:
            whole[nodes] = rows
        return whole

    def with_ghosts(self, field: Floats) -> Floats:
        """Return the field on all local dofs, with the ghosts' values fetched from their owners."""
        if self.comm.size == 1:
            return field
        return np.concatenate([field, self._ghosts.fetch(field)])

    def sum_ghosts(self, local: Floats) -> Floats:
        """Add the ghosts' rows to their owners' in place.

        This is the transpose of `with_ghosts`.
        """
        if self.comm.size == 1:
            return local
        return self._ghosts.add(local[self.owned :], local[: self.owned])

    def cell_mean(self, values: Floats) -> Floats:
        """Average `values`, which has a row for each local cell, around each owned dof."""
        sums = np.zeros((len(self.nodes), values.shape[1] + 1))
        for total, column in zip(sums.T, [*values.T, np.ones(len(values))], strict=True):
            total[:] = sum(np.bincount(dofs, column, len(total)) for dofs in self.dofmap.T)
        sums = self.sum_ghosts(sums)
        return sums[:, :-1] / sums[:, -1:]

    def star(self, nodes: Integers) -> StarForest:
        """Return a `StarForest` that reaches these nodes of the domain. The caller destroys it."""
        return StarForest(self.comm, self._ranges, self._dofs_of(nodes))

    def interpolation(self, points: Floats, width: int) -> PETSc.Mat:
        """Return the matrix that evaluates a field of this width at points.

        The caller destroys it.
        """
        pieces = [
            stencil(self.domain, piece)[:2]
            for piece in np.array_split(points, len(points) // 2**15 + 1)
        ]
        nodes, weights = (np.concatenate(parts) for parts in zip(*pieces, strict=True))
        columns = self._dofs_of(nodes.ravel()).reshape(nodes.shape)
        order = np.argsort(columns, axis=1)
        columns, weights = (np.take_along_axis(a, order, axis=1) for a in (columns, weights))
        columns = columns[:, None, :] * width + np.arange(width, dtype=PETSc.IntType)[:, None]
        weights = np.broadcast_to(weights[:, None, :], columns.shape)
        kept = weights > 1e-10
        starts = np.concatenate([[0], np.cumsum(kept.sum(axis=-1))]).astype(PETSc.IntType)
        sizes = (len(points) * width, None), (self.owned * width, None)
        matrix = PETSc.Mat().createAIJ(
            sizes, csr=(starts, columns[kept], weights[kept]), comm=self.comm
        )
        matrix.assemble()
        return matrix

    def destroy(self) -> None:
        self._ghosts.destroy()
        self._numbering.destroy()

    def _dofs_of(self, nodes: Integers) -> Integers:
        dofs = nodes.astype(PETSc.IntType)
        self._numbering.app2petsc(dofs)
        return dofs


def multiply(matrix: PETSc.Mat, field: Floats, transpose: bool = False) -> Floats:
    """Apply an interpolation matrix, or its transpose, to a field. This is collective."""
    right, left = matrix.createVecs()
    x, y = (left, right) if transpose else (right, left)
    x.array[:] = field.ravel()
    (matrix.multTranspose if transpose else matrix.mult)(x, y)
    product = y.array_r.reshape(-1, field.shape[1]).copy()
    x.destroy()
    y.destroy()
    return product


def _partitioned_mesh(
    domain: Domain, comm: MPI.Comm, ranks: int
) -> tuple[dolfinx.mesh.Mesh, Integers]:
    """Return the mesh, and the domain's number of each local cell."""
    cells = cells_of_rank(domain, comm.rank, ranks) if comm.rank < ranks else np.zeros(0, int)
    first_node, end_node = (domain.node_count * r // comm.size for r in (comm.rank, comm.rank + 1))
    element = basix.ufl.element("Lagrange", domain.cell.name, 1, shape=(domain.dimension,))
    geometry = ufl.Mesh(element)

    def stay_here(*_: object) -> object:
        owners = np.full((len(cells), 1), comm.rank, np.int32)
        return dolfinx.graph.adjacencylist(owners)._cpp_object

    points = domain.coordinates(np.arange(first_node, end_node))
    mesh = dolfinx.mesh.create_mesh(
        comm, domain.cell_nodes(cells), geometry, points, stay_here if comm.size > 1 else None
    )
    cells = cells[mesh.topology.original_cell_index - sum(comm.allgather(len(cells))[: comm.rank])]
    if isinstance(domain, Grid) and domain.periodic:
        mesh = _with_unwrapped_cells(mesh, domain, cells)
    return mesh, cells


def _with_unwrapped_cells(
    mesh: dolfinx.mesh.Mesh, grid: Grid, cells: Integers
) -> dolfinx.mesh.Mesh:
    """Keep the topology of the torus, and give each cell points of its own."""
    origins = np.stack(np.unravel_index(cells, grid.cell_shape), axis=-1)
    points = ((origins[:, None] + corners(grid.dimension)) * grid.spacing).reshape(
        -1, grid.dimension
    )
    index_map = dolfinx.common.IndexMap(mesh.comm, len(points))
    # This is what `create_geometry` does, which in DOLFINx 0.10 forgets to unwrap the element.
    geometry = type(mesh.geometry._cpp_object)(
        index_map,
        np.arange(len(points), dtype=np.int32).reshape(-1, 2**grid.dimension),
        dolfinx.fem.coordinate_element(mesh.topology.cell_type, 1)._cpp_object,
        points,
        np.arange(*index_map.local_range, dtype=np.int64),
    )
    joined = type(mesh._cpp_object)(mesh.comm, mesh.topology._cpp_object, geometry)
    return dolfinx.mesh.Mesh(joined, ufl.Mesh(mesh.ufl_domain().ufl_coordinate_element()))
