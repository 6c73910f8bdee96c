"""The two terms that are quadratic in the positions: bending, and landmarks."""

import functools
import itertools

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from fem_transport._arrays import Floats, Integers
from fem_transport._domain import Grid
from fem_transport._parallel.space import Space
from fem_transport._particles.maps import locate

_ADD = PETSc.InsertMode.ADD_VALUES


class Bending:
    """∫ |∇²u|² on Q1 cells: the mixed derivatives in them, and the jumps of ∇u between them.

    On a uniform mesh, with the integrals lumped, a jump is a second difference. Collective.
    """

    def __init__(self, space: Space) -> None:
        assert isinstance(space.domain, Grid)
        rows = _second_differences(space.domain)[space.nodes[: space.owned]]
        wanted, columns = np.unique(rows.indices, return_inverse=True)
        self._rows = sparse.csr_array((rows.data, columns, rows.indptr), (space.owned, len(wanted)))
        self._star, self._d = space.star(wanted), space.domain.dimension
        self._dofs = _dofs_of_nodes(space)[rows.indices]

    def forces(self, fields: Floats) -> Floats:
        """Half the gradient, for fields (m, owned, d)."""
        by_node = fields.swapaxes(0, 1).reshape(fields.shape[1], len(fields) * self._d)
        forces = self._rows @ self._star.fetch(by_node)
        return forces.reshape(-1, len(fields), self._d).swapaxes(0, 1)

    def add_to(self, matrix: PETSc.Mat, factor: float) -> None:
        """Add half the Hessian, in whole blocks."""
        blocks = np.multiply.outer(factor * self._rows.data, np.eye(self._d)).ravel()
        matrix.setValuesBlockedCSR(self._rows.indptr.astype(PETSc.IntType), self._dofs, blocks, _ADD)

    def destroy(self) -> None:
        self._star.destroy()


class Landmarks:
    """Σ |Y_K(X) − Y_0(X) − (b − a)|², for the particle X that lies best at a first and b last.

    Y_K − Y_0 is the field of the first mode. Collective.
    """

    def __init__(self, space: Space, points: Floats, ends: Floats) -> None:
        """`points` (2, m, d) are a and b, and `ends` (2, n, d) the shifts of the two frames."""
        mesh, self._comm = space.domain, space.comm
        assert isinstance(mesh, Grid)
        self._travel = points[1] - points[0]
        if mesh.periodic:
            self._travel -= mesh.extent * np.round(self._travel / mesh.extent)
        particles = locate(mesh, ends.mean(axis=0), points[0] + self._travel / 2)
        nodes, self._hats, _ = mesh.stencil(particles)
        self._dofs = _dofs_of_nodes(space)[nodes]
        rows = np.repeat(np.arange(len(nodes)), nodes.shape[1])
        shape = len(nodes), mesh.node_count
        whole = sparse.csc_array((self._hats.ravel(), (rows, nodes.ravel())), shape)
        self._reading = whole[:, space.nodes[: space.owned]]

    def misses(self, field: Floats) -> Floats:
        """By how much (m, d) each pair fails to meet."""
        travelled = np.ascontiguousarray(self._reading @ field)
        self._comm.Allreduce(MPI.IN_PLACE, travelled)
        return travelled - self._travel

    def forces(self, misses: Floats) -> Floats:
        """Half the gradient."""
        return self._reading.T @ misses

    def add_to(self, matrix: PETSc.Mat, factor: float) -> None:
        """Add half the Hessian."""
        if self._comm.rank == 0:
            identity = factor * np.eye(self._travel.shape[1])
            blocks = np.einsum("mv,mw,ij->mviwj", self._hats, self._hats, identity)
            blocks = np.ascontiguousarray(blocks).reshape(len(blocks), -1)
            matrix.setValuesBlockedRCV(self._dofs, self._dofs, blocks, _ADD)


def _dofs_of_nodes(space: Space) -> Integers:
    owned = np.concatenate(space.comm.allgather(space.nodes[: space.owned]))
    return np.argsort(owned).astype(PETSc.IntType)


def _second_differences(mesh: Grid) -> sparse.csr_array:
    """The matrix of the sum over all second differences, by the mesh's node numbers."""

    def squared(axis: int, order: int) -> sparse.csr_array:
        n, difference = mesh.shape[axis], sparse.eye_array(mesh.shape[axis], format="csr")
        for _ in range(order):
            following = difference[np.roll(np.arange(difference.shape[0]), -1)]
            difference = (following - difference)[: n if mesh.periodic else -1] / mesh.spacing[axis]
        return difference.T @ difference

    axes = range(mesh.dimension)
    return np.prod(mesh.spacing) * sum(
        len(set(pair))
        * functools.reduce(
            functools.partial(sparse.kron, format="csr"), [squared(a, pair.count(a)) for a in axes]
        )
        for pair in itertools.combinations_with_replacement(axes, 2)
    )
