"""Keep a domain's spaces from fine to coarse, and the interpolation between them."""

from collections.abc import Iterator, Sequence

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

from fem_transport._arrays import Floats
from fem_transport._fem.domain import Domain, Grid
from fem_transport._fem.parallel.space import Space, multiply
from fem_transport._solvers.petsc_tools import PetscOwner


class Hierarchy(PetscOwner):
    """This builds each space or matrix when it is first asked for. Its methods are collective."""

    def __init__(self, comm: MPI.Comm) -> None:
        super().__init__()
        self._comm = comm
        self._spaces: dict[Domain, Space] = {}
        self._prolongations: dict[tuple[Grid, int], PETSc.Mat] = {}

    def space(self, domain: Domain) -> Space:
        if domain not in self._spaces:
            self._spaces[domain] = self.own(Space(domain, self._comm))
        return self._spaces[domain]

    def prolongation(self, fine: Grid, width: int) -> PETSc.Mat:
        """Return the matrix that interpolates fields of this width from the next coarser grid."""
        if (fine, width) not in self._prolongations:
            matrix = self.space(fine.coarsened()).interpolation(
                self.space(fine).coordinates(), width
            )
            self._prolongations[fine, width] = self.own(matrix)
        return self._prolongations[fine, width]


class MultilevelJacobi(PetscOwner):
    """Jacobi on a grid and on all coarser ones at once (BPX), for vector fields.

    It takes no matrix, and its time and memory grow linearly. Its methods are collective.

    Attributes:
        grids: from the finest to the coarsest.
    """

    def __init__(self, hierarchy: Hierarchy, finest: Grid) -> None:
        super().__init__()
        self.grids, d, space = [finest], finest.dimension, hierarchy.space(finest)
        while (coarser := self.grids[-1].coarsened()) != self.grids[-1]:
            self.grids.append(coarser)
        self._links = [hierarchy.prolongation(grid, d) for grid in self.grids[:-1]]
        vector = PETSc.Vec().createMPI((space.owned * d, None), comm=space.comm)
        self._vectors = [self.own(vector), *(self.own(P.createVecRight()) for P in self._links)]

    def restricted(self, fields: Sequence[Floats]) -> Iterator[Sequence[Floats]]:
        """Give integrals (n, d) against the finest shape functions as those of each grid."""
        yield fields
        for link in self._links:
            fields = [multiply(link, field, transpose=True) for field in fields]
            yield fields

    def apply(self, inverses: Sequence[Floats], residual: Floats, correction: Floats) -> None:
        """Fill in the flat correction. An inverse is a diagonal (n, d) or blocks (d, d, n)."""
        vectors = self._vectors
        links = list(zip(self._links, vectors, vectors[1:], strict=False))
        vectors[0].array_w[:] = residual
        for link, fine, coarse in links:
            link.multTranspose(fine, coarse)
        for vector, inverse in zip(vectors, inverses, strict=True):
            field = vector.array_w.reshape(-1, self.grids[0].dimension)
            if inverse.ndim == 2:
                field *= inverse
            else:
                field[:] = np.einsum("ijn,nj->ni", inverse, field)
        for link, fine, coarse in reversed(links):
            link.multAdd(coarse, fine, fine)
        correction[:] = vectors[0].array_r
