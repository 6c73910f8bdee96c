"""Preconditioners for the Gauss–Newton matrices of a level's steps.

Each step has its own, kept over several sweeps. `refresh` fits it to what the assembler holds.
"""

from functools import partial

import numpy as np
from petsc4py import PETSc

from fem_transport._arrays import Floats
from fem_transport._fem.domain import Grid
from fem_transport._solvers import settings
from fem_transport._solvers.alternating.level import Level
from fem_transport._solvers.alternating.walls import Walls
from fem_transport._solvers.hierarchy import Hierarchy, MultilevelJacobi
from fem_transport._solvers.petsc_tools import DEFORMATION, LinearMap, PetscOwner


def preconditioners(
    level: Level, hierarchy: Hierarchy, operator: PETSc.Mat
) -> "AssembledPreconditioner | MultilevelPreconditioner":
    """Cholesky where it is cheap or there are no coarser grids, and a matrix for users who ask."""
    domain = level.space.domain
    small = domain.dimension == 2 and domain.cell_count <= settings.GRID_FACTORISED
    if small or not isinstance(domain, Grid) or PETSc.Options(DEFORMATION).hasName("pc_type"):
        return AssembledPreconditioner(level, operator)
    return MultilevelPreconditioner(level, hierarchy, operator)


class AssembledPreconditioner(PetscOwner):
    """Any PETSc preconditioner of the assembled matrix; Cholesky by default."""

    iterations = 1
    lifetime = 10  # sweeps
    shift = 1e-9  # of the diagonal: in vacuum nothing but walls resists a translation

    def __init__(self, level: Level, operator: PETSc.Mat) -> None:
        super().__init__()
        self._level, space = level, level.space
        d = space.domain.dimension
        size = (space.owned * d, None)
        self._assembly = self.own(PETSc.Mat().createAIJ((size, size), bsize=d, comm=space.comm))
        dofs = (space.global_dofs[space.dofmap, None] * d + np.arange(d)).astype(PETSc.IntType)
        dofs = dofs.reshape(-1, d * space.dofmap.shape[1])
        self._assembly.setPreallocationCOO(
            np.repeat(dofs, dofs.shape[1], axis=1).ravel(), np.tile(dofs, dofs.shape[1]).ravel()
        )
        self._assembly.setValuesCOO(np.zeros(dofs.size * dofs.shape[1]))
        self.matrices = {step: self.own(self._assembly.duplicate()) for step in level.share.steps}
        self.pcs = {
            step: self._cholesky(operator, matrix) for step, matrix in self.matrices.items()
        }

    def refresh(self, step: int) -> None:
        cells = self._level.assembler.cell_matrices()
        np.einsum("cvivi->cvi", cells)[...] *= 1 + self.shift
        self._level.walls.constrain(cells)
        self._assembly.setValuesCOO(cells.ravel())
        self._assembly.copy(self.matrices[step], PETSc.Mat.Structure.SAME_NONZERO_PATTERN)

    def _cholesky(self, operator: PETSc.Mat, matrix: PETSc.Mat) -> PETSc.PC:
        space, d = self._level.space, self._level.space.domain.dimension
        matrix.setOption(PETSc.Mat.Option.SPD, True)
        pc = self.own(PETSc.PC().create(space.comm))
        pc.setOptionsPrefix(DEFORMATION)
        pc.setOperators(operator, matrix)
        # In space the factor has large dense blocks, on which MUMPS is far quicker.
        if d == 3 or space.domain.cell_count > settings.MOST_REDUNDANT_CELLS:
            pc.setType("cholesky")
            pc.setFactorSolverType("mumps")
        elif space.comm.size > 1:
            pc.setType("redundant")
        else:
            pc.setType("cholesky")
            pc.setFactorOrdering("nd")
        pc.setFromOptions()
        return pc


class MultilevelPreconditioner(PetscOwner):
    """Multilevel Jacobi, with the diagonal estimated from the scales of the step's terms."""

    iterations = 4
    lifetime = 3  # sweeps
    shift = 0.0  # a diagonal needs none

    def __init__(self, level: Level, hierarchy: Hierarchy, operator: PETSc.Mat) -> None:
        super().__init__()
        assert isinstance(level.space.domain, Grid)
        self._level, self._jacobi = level, self.own(MultilevelJacobi(hierarchy, level.space.domain))
        boundary = level.parameters.boundary
        self._walls = [Walls(hierarchy.space(grid), boundary) for grid in self._jacobi.grids]
        self._inverses: dict[int, list[Floats]] = {}
        self.matrices = dict.fromkeys(level.share.steps, operator)
        self.pcs = {}
        for step in level.share.steps:
            context = LinearMap(partial(self._apply, step))
            self.pcs[step] = self.own(PETSc.PC().createPython(context, level.space.comm))
            self.pcs[step].setOptionsPrefix(DEFORMATION)

    def refresh(self, step: int) -> None:
        scales = self._level.assembler.assemble("deformation_scales").nodal
        self._inverses[step] = []
        for grid, walls, both in zip(
            self._jacobi.grids, self._walls, self._jacobi.restricted(scales), strict=True
        ):
            shift, strain = np.hsplit(both, 2)
            # For a shape function v, ∫ v² and ∫ (∂v)² stand to ∫ v as 1 to 3/h², up to (2/3)^d.
            diagonal = shift + strain * np.mean(3 / np.square(grid.spacing))
            self._inverses[step].append(walls.project(1 / ((2 / 3) ** grid.dimension * diagonal)))

    def _apply(self, step: int, residual: Floats, correction: Floats) -> None:
        self._jacobi.apply(self._inverses[step], residual, correction)
