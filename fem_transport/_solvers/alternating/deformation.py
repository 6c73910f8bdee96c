"""The displacements for fixed images: one nonlinear problem a step, for a PETSc SNES."""

from abc import abstractmethod

import numpy as np
from petsc4py import PETSc

from fem_transport._arrays import Floats
from fem_transport._solvers.alternating.hierarchy import Hierarchy
from fem_transport._solvers.alternating.level import Level, State
from fem_transport._solvers.alternating.preconditioners import preconditioners
from fem_transport._solvers.alternating.unfold import shorten
from fem_transport._solvers.petsc_tools import DEFORMATION, LinearMap, Owner

_RELAXATION = 0.7  # of the extra viscosity, after a step that is far from folding


class DeformationSolver(Owner):
    """A SNES, under the prefix `deformation_`, that serves a group's steps in turn.

    The energy has kinks, so a line search may fail and the gradient does not go to zero. Whatever
    the SNES reports, a step takes the lowest point that was evaluated.
    """

    def __init__(self, level: Level) -> None:
        super().__init__()
        self._level, space = level, level.space
        self._shape = (space.owned, space.domain.dimension)
        self._scale = 1.0
        size = space.owned * space.domain.dimension
        self._operator = self.own(LinearMap(self._apply_curvature).matrix(size, space.comm))
        self._x, residual = map(self.own, self._operator.createVecs())
        self._last, self._last_gradient = map(self.own, self._operator.createVecs())
        self._snes = self.own(PETSc.SNES().create(space.comm))
        self._snes.setOptionsPrefix(DEFORMATION)
        self._snes.setFunction(self._residual, residual)
        self._snes.setObjective(self._objective)
        self._snes.setTolerances(rtol=0, atol=0, stol=0)

    def improve(self, state: State) -> tuple[State, float]:
        """The state with better displacements, and its energy."""
        level, integrals = self._level, []
        displacements = np.empty_like(state.displacements)
        steps = level.visit(level.images(state), state.displacements)
        for (step, u), best in zip(steps, displacements, strict=True):
            best[:] = u
            self._best, self._lowest, self._last_energy = best, np.inf, None
            self._x.array_w[:] = u.ravel()
            if self._evaluate(self._x) < np.inf and self._last_gradient.norm() > 0:
                self._prepare(step)
                self._snes.solve(None, self._x)
            integrals.append(self._lowest)
        return State(state.images, displacements), level.total(integrals)

    def expire(self) -> None:
        """What was learnt of earlier states no longer helps."""

    @abstractmethod
    def _prepare(self, step: int) -> None:
        """Set the SNES up for the step that the assembler holds."""

    def _evaluate(self, x: PETSc.Vec) -> float:
        """One pass gives the energy and the gradient, which the SNES asks for apart."""
        if self._last_energy is None or not x.equal(self._last):
            x.copy(self._last)
            u = self._level.walls.project(x.array_r.reshape(self._shape).copy())
            self._level.assembler.set_displacement(u)
            gradient, _, (energy,) = self._level.assembler.assemble("deformation_gradient")
            if energy == np.inf:
                gradient[:] = 0
            self._last_gradient.array_w[:] = self._level.walls.project(gradient).ravel()
            self._last_energy = energy
            if energy < self._lowest:
                self._best[:], self._lowest = u, energy
        return self._last_energy

    def _objective(self, _: PETSc.SNES, x: PETSc.Vec) -> float:
        return self._scale * self._evaluate(x)

    def _residual(self, _: PETSc.SNES, x: PETSc.Vec, residual: PETSc.Vec) -> None:
        self._evaluate(x)
        residual.axpby(self._scale, 0, self._last_gradient)

    def _apply_curvature(self, x: Floats, y: Floats) -> None:
        walls = self._level.walls
        direction = walls.project(x.reshape(self._shape).copy())
        y[:] = walls.project(
            self._level.assembler.assemble("deformation_action", direction).nodal
        ).ravel()


class GaussNewton(DeformationSolver):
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
        ksp.setNormType(PETSc.KSP.NormType.NONE)
        ksp.setTolerances(max_it=self._preconditioners.iterations)
        self._snes.setMaxKSPFailures(2**30)
        for step in level.share.steps[:1]:
            self._use_preconditioner(step)
            self._snes.setFromOptions()

    def expire(self) -> None:
        self._ages.clear()

    def _prepare(self, step: int) -> None:
        self._step = step
        self._level.assembler.set_constants(damping=self._stiffening[step] - 1)
        self._ages[step] = (self._ages.get(step, -1) + 1) % self._preconditioners.lifetime
        if self._ages[step] == 0:
            self._preconditioners.refresh(step)
        self._use_preconditioner(step)

    def _use_preconditioner(self, step: int) -> None:
        self._snes.getKSP().setPC(self._preconditioners.pcs[step])
        self._snes.setJacobian(self._jacobian, self._operator, self._preconditioners.matrices[step])

    def _shorten(self, x: PETSc.Vec, y: PETSc.Vec) -> bool:
        """PETSc's line search runs from x to x − y."""
        step = self._level.walls.project(-y.array_r.reshape(self._shape))
        halvings = shorten(self._level, x.array_r.reshape(self._shape), step)
        factor = 2.0 ** min(halvings, 6) if halvings else _RELAXATION
        self._stiffening[self._step] = min(max(factor * self._stiffening[self._step], 1), 1e12)
        if halvings > 1:
            del self._ages[self._step]
        y.array_w[:] = -step.ravel()
        return True

    def _jacobian(self, _: PETSc.SNES, x: PETSc.Vec, *_matrices: PETSc.Mat) -> None:
        # The operator acts at the displacement that the assembler holds.
        self._evaluate(x)


class NonlinearCG(DeformationSolver):
    """The published scheme's solver: 50 iterations of Polak–Ribière without a preconditioner."""

    def __init__(self, level: Level) -> None:
        super().__init__(level)
        self._snes.setType("ncg")
        self._snes.setTolerances(max_it=50)
        self._snes.getLineSearch().setType("secant")
        self._snes.setFromOptions()

    def _prepare(self, step: int) -> None:
        # PETSc's line searches first try a step of one. Scale E so that this is about right.
        gradient = self._last_gradient
        self._operator.mult(gradient, self._x)
        self._scale = gradient.dot(gradient) / gradient.dot(self._x)
        self._last.copy(self._x)
