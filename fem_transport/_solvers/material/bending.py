"""The bending term, which is quadratic in the positions."""

import itertools

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from fem_transport._arrays import Floats, Integers
from fem_transport._fem.domain import Grid
from fem_transport._fem.parallel.space import Space


class Bending:
    """∫ |∇²u|² on Q1 cells: the mixed derivatives in them, and the jumps of ∇u between them.

    On a uniform mesh, with the integrals lumped, a jump is a second difference. Collective.
    """

    def __init__(self, space: Space) -> None:
        assert isinstance(space.domain, Grid)
        rows = _second_differences(space.domain, space.nodes[: space.owned])
        wanted, columns = np.unique(rows.indices, return_inverse=True)
        self._rows = sparse.csr_array((rows.data, columns, rows.indptr), (space.owned, len(wanted)))
        self._star, self._d = space.star(wanted), space.domain.dimension
        dofs = self._star.fetch(space.global_dofs[: space.owned, None].astype(float))
        self._dofs = dofs[columns, 0].astype(PETSc.IntType)

    def forces(self, fields: Floats) -> Floats:
        """Return half the gradient, for fields (m, owned, d)."""
        by_node = fields.swapaxes(0, 1).reshape(fields.shape[1], len(fields) * self._d)
        forces = self._rows @ self._star.fetch(by_node)
        return forces.reshape(-1, len(fields), self._d).swapaxes(0, 1)

    def add_to(self, matrix: PETSc.Mat, factor: float) -> None:
        """Add half the Hessian, in whole blocks."""
        blocks = np.multiply.outer(factor * self._rows.data, np.eye(self._d)).ravel()
        starts = self._rows.indptr.astype(PETSc.IntType)
        matrix.setValuesBlockedCSR(starts, self._dofs, blocks, PETSc.InsertMode.ADD_VALUES)

    def destroy(self) -> None:
        self._star.destroy()


def bending_diagonal(mesh: Grid) -> float:
    """Return the diagonal of half the Hessian, away from the walls."""
    rates = np.array(mesh.spacing) ** -2.0
    return float(np.prod(mesh.spacing) * (4 * rates.sum() ** 2 + 2 * rates @ rates))


def _second_differences(mesh: Grid, nodes: Integers) -> sparse.csr_array:
    """Return these nodes' rows of the matrix of the sum over all second differences."""

    def squared(axis: int, order: int) -> sparse.csr_array:
        n, difference = mesh.shape[axis], sparse.eye_array(mesh.shape[axis], format="csr")
        for _ in range(order):
            following = difference[np.roll(np.arange(difference.shape[0]), -1)]
            difference = (following - difference)[: n if mesh.periodic else -1] / mesh.spacing[axis]
        return (difference.T @ difference).tocsr()

    places, terms = np.unravel_index(nodes, mesh.shape), []
    for pair in itertools.combinations_with_replacement(range(mesh.dimension), 2):
        rows, columns = np.arange(len(nodes)), np.zeros(len(nodes), np.int64)
        values = np.full(len(nodes), len(set(pair)) * np.prod(mesh.spacing))
        # These are the wanted rows of the Kronecker product of the axes' matrices.
        for axis, place in enumerate(places):
            factor = squared(axis, pair.count(axis))[place[rows]].tocoo()
            rows, values = rows[factor.row], values[factor.row] * factor.data
            columns = columns[factor.row] * mesh.shape[axis] + factor.col
        terms.append(sparse.csr_array((values, (rows, columns)), (len(nodes), mesh.node_count)))
    return sum(terms)
