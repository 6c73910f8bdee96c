"""Keep a domain's spaces from fine to coarse, and the interpolation between them."""

from collections import OrderedDict
from collections.abc import Callable, Iterator, Sequence

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

from fem_transport._arrays import Floats
from fem_transport._fem.domain import Domain, Grid
from fem_transport._fem.parallel.space import Space, multiply
from fem_transport._solvers import settings
from fem_transport._solvers.petsc_tools import PetscOwner

_MOST_CELLS_KEPT, _MOST_KEPT = 10_000, 4


class Hierarchy(PetscOwner):
    """This builds each space or matrix when it is first asked for. Its methods are collective."""

    def __init__(self, comm: MPI.Comm, fewest_cells: int = 0) -> None:
        """A space leaves some ranks empty, if they would get fewer cells than `fewest_cells`."""
        super().__init__()
        self._comm, self._fewest_cells = comm, fewest_cells
        self._spaces: dict[Domain, Space] = {}
        self._prolongations: dict[tuple[Grid, int], PETSc.Mat] = {}

    def space(self, domain: Domain) -> Space:
        if domain not in self._spaces:
            self._spaces[domain] = self.own(Space(domain, self._comm, self._fewest_cells))
        return self._spaces[domain]

    def prolongation(self, fine: Grid, width: int) -> PETSc.Mat:
        """Return the matrix that interpolates fields of this width from the next coarser grid."""
        if (fine, width) not in self._prolongations:
            matrix = self.space(fine.coarsened()).interpolation(
                self.space(fine).coordinates(), width
            )
            self._prolongations[fine, width] = self.own(matrix)
        return self._prolongations[fine, width]


_kept: OrderedDict[Grid, Hierarchy] = OrderedDict()


def hierarchy_for(finest: Grid, comm: MPI.Comm, owner: PetscOwner) -> Hierarchy:
    """Return a hierarchy whose coarse meshes lie on fewer ranks. It lives as long as the owner.

    Making small meshes takes as long as solving on them, so one rank's are kept for the next pair.
    """
    if comm.size > 1 or finest.cell_count > _MOST_CELLS_KEPT:
        return owner.own(Hierarchy(comm, settings.CELLS_OF_A_RANK))
    _kept[finest] = _kept.pop(finest) if finest in _kept else Hierarchy(MPI.COMM_SELF)
    if len(_kept) > _MOST_KEPT:
        _kept.popitem(last=False)[1].destroy()
    return _kept[finest]


class MultilevelJacobi(PetscOwner):
    """Jacobi on a grid and on coarser ones at once (BPX), for vector fields.

    It takes no matrix, and its time and memory grow linearly. Its methods are collective.

    Attributes:
        grids: from the finest to the coarsest, which is the first with at most `cells` cells.
    """

    def __init__(self, hierarchy: Hierarchy, finest: Grid, cells: int = 0) -> None:
        super().__init__()
        self.grids, d, space = [finest], finest.dimension, hierarchy.space(finest)
        while (grid := self.grids[-1]).cell_count > cells and grid.coarsened() != grid:
            self.grids.append(grid.coarsened())
        self._links = [hierarchy.prolongation(grid, d) for grid in self.grids[:-1]]
        vector = PETSc.Vec().createMPI((space.owned * d, None), comm=space.comm)
        self._vectors = [self.own(vector), *(self.own(P.createVecRight()) for P in self._links)]

    def restricted(self, field: Floats) -> Iterator[Floats]:
        """Give integrals (n, d or more) against the finest shape functions for each grid."""
        d, width = self.grids[0].dimension, field.shape[1]
        yield field
        for link in self._links:
            coarse = np.empty((link.getLocalSize()[1] // d, width))
            for start in range(0, width, d):
                columns = slice(min(start, width - d), start + d)
                coarse[:, columns] = multiply(link, field[:, columns], transpose=True)
            yield (field := coarse)

    def apply(
        self,
        inverses: Sequence[Floats],
        residual: Floats,
        correction: Floats,
        solve: Callable[[Floats], None] | None = None,
    ) -> None:
        """Fill in the flat correction. An inverse is a diagonal (n, d) or blocks (d, d, n).

        The coarsest grid needs none, if a function is given to `solve` on it in place.
        """
        vectors = self._vectors
        links = list(zip(self._links, vectors, vectors[1:], strict=False))
        vectors[0].array_w[:] = residual
        for link, fine, coarse in links:
            link.multTranspose(fine, coarse)
        fields = [vector.array.reshape(-1, self.grids[0].dimension) for vector in vectors]
        if solve:
            solve(fields.pop())
        for field, inverse in zip(fields, inverses, strict=True):
            if inverse.ndim == 2:
                field *= inverse
            else:
                field.T[:] = np.einsum("ijn,jn->in", inverse, field.T.copy())
        for link, fine, coarse in reversed(links):
            link.multAdd(coarse, fine, fine)
        correction[:] = vectors[0].array_r


def block_inverses(blocks: Floats, free: np.ndarray | None = None) -> Floats:
    """Invert symmetric matrices (d, d, n) by their cofactors. LAPACK is far slower for many.

    Components (n, d) that are not `free` are left out, and get zeros.
    """
    if free is not None:
        kept = free.T[:, None] & free.T
        return kept * block_inverses(np.where(kept, blocks, np.eye(len(blocks))[..., None]))
    if len(blocks) == 2:
        cofactors = blocks[::-1, ::-1] * np.array([[1, -1], [-1, 1]])[..., None]
    else:
        cofactors = np.cross(blocks[[1, 2, 0]], blocks[[2, 0, 1]], axis=1)
    return np.ascontiguousarray(cofactors / (blocks[0] * cofactors[0]).sum(axis=0))
