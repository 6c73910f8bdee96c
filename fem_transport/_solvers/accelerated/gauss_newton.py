"""The accelerated method's step for the displacements."""

from petsc4py import PETSc

from fem_transport._solvers.accelerated.preconditioners import preconditioners
from fem_transport._solvers.accelerated.unfold import shorten
from fem_transport._solvers.alternating.deformation import DeformationSolver
from fem_transport._solvers.alternating.level import Level
from fem_transport._solvers.hierarchy import Hierarchy
from fem_transport._solvers.petsc_tools import prefer_norm

_RELAXATION = 0.7  # of the extra viscosity, after a step that is far from folding
_STIFFEST = 1e12
_RETRIES = 3


class GaussNewtonStep(DeformationSolver):
    """One Gauss–Newton step with a line search, from a few conjugate gradient iterations.

    After a step that would fold, the matrix gets more viscosity than the model has, as in the
    Levenberg–Marquardt method. The next step is then smoother, where halving would only be shorter.
    """

    def __init__(self, level: Level, hierarchy: Hierarchy) -> None:
        super().__init__(level)
        self._preconditioners = self.own(preconditioners(level, hierarchy, self._operator))
        self._ages: dict[int, int] = {}
        self._stiffening = dict.fromkeys(level.share.steps, 1.0)
        self._snes.setType("newtonls")
        self._snes.setTolerances(max_it=1)
        self._snes.getLineSearch().setType("bt")
        self._snes.getLineSearch().setOrder(2)
        self._snes.getLineSearch().setTolerances(max_its=8)
        self._snes.setLineSearchPreCheck(self._shorten)
        ksp = self._snes.getKSP()
        ksp.setType("cg")
        ksp.setTolerances(max_it=self._preconditioners.iterations)
        self._snes.setMaxKSPFailures(2**30)  # running out of iterations counts as one
        for step in level.share.steps[:1]:
            self._use_preconditioner(step)
            self._snes.setFromOptions()
            prefer_norm(ksp, PETSc.KSP.NormType.NONE)

    def expire(self) -> None:
        self._ages.clear()

    def _prepare(self, step: int) -> None:
        self._step = step
        self._level.assembler.constants["damping"] = self._stiffening[step] - 1
        self._ages[step] = (self._ages.get(step, -1) + 1) % self._preconditioners.lifetime
        if self._ages[step] == 0:
            self._preconditioners.refresh(step)
        self._use_preconditioner(step)

    def _recover(self, step: int, attempt: int) -> bool:
        """A matrix that is singular to rounding needs more viscosity, and a heavier diagonal."""
        self._stiffening[step] = min(100 * self._stiffening[step], _STIFFEST)
        self._preconditioners.shift = min(1e3 * self._preconditioners.shift, 1e-3)
        self._ages.pop(step, None)
        return attempt < _RETRIES

    def _use_preconditioner(self, step: int) -> None:
        self._snes.getKSP().setPC(self._preconditioners.pcs[step])
        self._snes.setJacobian(self._jacobian, self._operator, self._preconditioners.matrices[step])

    def _shorten(self, x: PETSc.Vec, y: PETSc.Vec) -> bool:
        """PETSc's line search runs from x to x − y."""
        step = self._level.walls.project(-y.array_r.reshape(self._shape))
        halvings = shorten(self._level, x.array_r.reshape(self._shape), step)
        factor = 2.0 ** min(halvings, 6) if halvings else _RELAXATION
        self._stiffening[self._step] = min(max(factor * self._stiffening[self._step], 1), _STIFFEST)
        if halvings > 1:
            self._ages.pop(self._step, None)
        y.array_w[:] = -step.ravel()
        return True

    def _jacobian(self, _: PETSc.SNES, x: PETSc.Vec, *_matrices: PETSc.Mat) -> None:
        # The operator acts at the displacement that the assembler holds.
        self._evaluate(x)
