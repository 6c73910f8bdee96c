"""The default method's sweep, with its Gauss–Newton step for the displacements."""

from dataclasses import replace

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

from fem_transport._arrays import Floats
from fem_transport._solvers import settings
from fem_transport._solvers.accelerated.preconditioners import preconditioners
from fem_transport._solvers.alternating.deformation import DeformationSolver
from fem_transport._solvers.alternating.intensity import IntensitySolver
from fem_transport._solvers.alternating.level import Level, State
from fem_transport._solvers.alternating.sweeps import Descent, Sweeper
from fem_transport._solvers.hierarchy import Hierarchy
from fem_transport._solvers.petsc_tools import prefer_norm

_STIFFEST, _RETRIES, _MOST_HALVINGS = 1e12, 3, 30  # These only bound loops that have gone wrong.


class Accelerated(Sweeper):
    """Loose solves, from a point extrapolated as in Nesterov's method."""

    def __init__(self, level: Level, hierarchy: Hierarchy) -> None:
        super().__init__(level, hierarchy)
        self._intensity = self.own(IntensitySolver(level, rtol=0.1, iterations=5))
        self._deformation = self.own(GaussNewtonStep(level, hierarchy))
        self._age = 0

    def expire(self) -> None:
        self._age = 0
        self._deformation.expire()

    def fit_images(self, state: State) -> State:
        self.level.step_energies(state)
        self._intensity.refresh(state)
        for _ in range(2):
            state = self._intensity.improve(state)
        return state

    def fit_displacements(self, state: State) -> State:
        """Solve for the displacements more exactly than a sweep does."""
        for _ in range(10):
            self._deformation.expire()
            state, _ = self._deformation.improve(state)
        return state

    def sweep(self, descent: Descent) -> None:
        current, energy = descent.state, descent.energies[-1]
        if self._age % settings.DIAGONAL_LIFETIME == 0:
            self._intensity.refresh(current)
        self._age += 1
        state, lower = self._alternate(self._extrapolate(descent))
        descent.streak += 1
        if lower >= energy and descent.streak > 1:
            self._deformation.expire()
            state, lower = self._alternate(current)
            descent.streak = descent.streak // 2
        if lower >= energy:
            state, lower = self._alternate_with_care(current, energy)
            descent.streak = 0
        descent.previous, descent.state = current, state if lower < energy else current
        descent.energies.append(min(lower, energy))

    def _extrapolate(self, descent: Descent) -> State:
        state, previous = descent.state, descent.previous
        if descent.streak == 0:
            return state
        momentum = descent.streak / (descent.streak + 1)
        images = state.images + momentum * (state.images - previous.images)
        if not self.level.parameters.allow_negative:
            np.maximum(images, 0, out=images)
        steps = momentum * (state.displacements - previous.displacements)
        for u, step, rule in zip(state.displacements, steps, self.level.rules(state), strict=True):
            self.level.assembler.set_rule(rule)
            _halve_near_folds(self.level, u, step, local_halvings=3)
        steps += state.displacements
        return State(images, steps, state.rules)

    def _alternate(self, state: State) -> tuple[State, float]:
        with PETSc.Log.Event("FT intensity"):
            state = self._intensity.improve(state)
        with PETSc.Log.Event("FT deformation"):
            return self._deformation.improve(state)

    def _alternate_with_care(self, state: State, energy: float) -> tuple[State, float]:
        """Projecting to θ ≥ 0 can raise the energy, so take only as much of it as helps."""
        self._deformation.expire()
        step = self._intensity.improve(state).images - state.images
        for length in (0.3, 0.1, 0.01):
            trial = replace(state, images=state.images + length * step)
            if self.level.energy(trial) < energy:
                return self._deformation.improve(trial)
        return self._deformation.improve(state)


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
        halvings = _halve_near_folds(self._level, x.array_r.reshape(self._shape), step)
        factor = 2.0 ** min(halvings, 6) if halvings else settings.RELAXATION
        self._stiffening[self._step] = min(max(factor * self._stiffening[self._step], 1), _STIFFEST)
        if halvings > 1:
            self._ages.pop(self._step, None)
        y.array_w[:] = -step.ravel()
        return True

    def _jacobian(self, _: PETSc.SNES, x: PETSc.Vec, *_matrices: PETSc.Mat) -> None:
        # The operator acts at the displacement that the assembler holds.
        self._evaluate(x)


def _halve_near_folds(level: Level, u: Floats, step: Floats, local_halvings: int = 0) -> int:
    """Halve `step` in place until it brings no cell near a fold, and count the halvings.

    In the first `local_halvings` only the nodes of such cells give way. Collective in space.
    """
    for halvings in range(_MOST_HALVINGS):
        folded = level.assembler.folded_nodes(u + settings.FOLD_MARGIN * step)
        if not level.space.comm.allreduce(bool(folded.any()), MPI.LOR):
            return halvings
        step[folded if halvings < local_halvings else slice(None)] /= 2
    step[:] = 0
    return _MOST_HALVINGS
