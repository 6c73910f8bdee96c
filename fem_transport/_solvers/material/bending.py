"""The bending term, which is quadratic in the positions."""

import functools
import itertools

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from fem_transport._arrays import Floats, Integers
from fem_transport._fem.domain import Grid
from fem_transport._fem.parallel.space import Space

_ADD = PETSc.InsertMode.ADD_VALUES


class Bending:
    """∫ |∇²u|² on Q1 cells: the mixed derivatives in them, and the jumps of ∇u between them.

    On a uniform mesh, with the integrals lumped, a jump is a second difference. Collective.
    """

    def __init__(self, space: Space, dofs: Integers) -> None:
        """`dofs` are the global ones of all nodes."""
        assert isinstance(space.domain, Grid)
        rows = _second_differences(space.domain)[space.nodes[: space.owned]]
        wanted, columns = np.unique(rows.indices, return_inverse=True)
        self._rows = sparse.csr_array((rows.data, columns, rows.indptr), (space.owned, len(wanted)))
        self._star, self._d = space.star(wanted), space.domain.dimension
        self._dofs = dofs[rows.indices]

    def forces(self, fields: Floats) -> Floats:
        """Return half the gradient, for fields (m, owned, d)."""
        by_node = fields.swapaxes(0, 1).reshape(fields.shape[1], len(fields) * self._d)
        forces = self._rows @ self._star.fetch(by_node)
        return forces.reshape(-1, len(fields), self._d).swapaxes(0, 1)

    def add_to(self, matrix: PETSc.Mat, factor: float) -> None:
        """Add half the Hessian, in whole blocks."""
        blocks = np.multiply.outer(factor * self._rows.data, np.eye(self._d)).ravel()
        matrix.setValuesBlockedCSR(
            self._rows.indptr.astype(PETSc.IntType), self._dofs, blocks, _ADD
        )

    def destroy(self) -> None:
        self._star.destroy()


def _second_differences(mesh: Grid) -> sparse.csr_array:
    """Return the matrix of the sum over all second differences, by the mesh's node numbers."""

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
