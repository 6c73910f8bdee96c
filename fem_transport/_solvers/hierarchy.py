"""Keep a domain's spaces from fine to coarse, and the interpolation between them."""

from mpi4py import MPI

from petsc4py import PETSc

from fem_transport._fem.domain import Domain, Grid
from fem_transport._fem.parallel.space import Space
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
