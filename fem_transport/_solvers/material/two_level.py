"""Gauss–Newton systems for a large mesh, in a fraction of the memory."""

import numpy as np
from petsc4py import PETSc

from fem_transport._arrays import Floats
from fem_transport._fem.parallel.space import multiply
from fem_transport._solvers.hierarchy import Hierarchy
from fem_transport._solvers.material.energy import PathEnergy
from fem_transport._solvers.material.gauss_newton import GaussNewtonSystems, cell_integrals
from fem_transport._solvers.petsc_tools import FailureWatch

_RELAXATION = 0.6  # Both levels answer some of the same forces.


class TwoLevelSystems(GaussNewtonSystems):
    """The matrices lie on the next coarser mesh. The fine one keeps only their diagonal blocks."""

    def __init__(self, energy: PathEnergy, hierarchy: Hierarchy, watch: FailureWatch) -> None:
        super().__init__(energy, hierarchy, False, watch, energy.mesh.coarsened())
        self._scalar, self._vector = (
            hierarchy.prolongation(energy.mesh, width) for width in (1, energy.mesh.dimension)
        )
        self._inverses: dict[int, Floats] = {}

    def _assembled(self, kind: int, density: Floats) -> PETSc.Mat:
        space, d = self._energy.space, self._mesh.dimension
        integrals = cell_integrals(self._energy.mesh.spacing).reshape(-1, 2**d, d, 2**d, d)
        own = np.einsum("nvivj->vnij", integrals).reshape(2**d, -1, d * d)
        blocks = np.zeros((len(space.nodes), d * d))
        for vertex, dofs in enumerate(space.dofmap.T):
            blocks[dofs] += density @ own[vertex]
        free = self._energy.free
        blocks = space.sum_ghosts(blocks).reshape(-1, d, d) * (free[:, None] & free[..., None])
        self._inverses[kind] = np.linalg.inv(blocks + np.eye(d) * ~free[:, None]) * free[:, None]

        # Each coarse cell takes the mean density of the fine cells at its vertices.
        nodal = np.column_stack([space.cell_mean(density), np.ones(space.owned)])
        sums = np.hstack([multiply(self._scalar, each[:, None], True) for each in nodal.T])
        coarse = self._space.with_ghosts(sums[:, :-1] / sums[:, -1:])
        return super()._assembled(kind, sum(coarse[dofs] for dofs in self._space.dofmap.T) / 2**d)

    def _solve(self, kind: int, right: Floats) -> Floats:
        smooth = super()._solve(kind, multiply(self._vector, right, transpose=True) * self._free)
        rough = np.einsum("nij,nj->ni", self._inverses[kind], right)
        return _RELAXATION * (multiply(self._vector, smooth) * self._energy.free + rough)
