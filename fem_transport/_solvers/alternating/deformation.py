"""Find the displacements for fixed images. Each step is a nonlinear problem for a PETSc SNES."""

import math
from abc import abstractmethod
from dataclasses import replace
from itertools import count

import numpy as np
from petsc4py import PETSc

from fem_transport._arrays import Floats
from fem_transport._solvers.alternating.level import Level, State
from fem_transport._solvers.petsc_tools import (
    DEFORMATION,
    FailureWatch,
    LinearMap,
    PetscOwner,
    failure_of_nonlinear,
)


class DeformationSolver(PetscOwner):
    """One SNES, with the prefix `deformation_`, solves for a group's steps in turn.

    The energy has kinks, so a line search may fail and the gradient does not go to zero. A step
    takes the lowest point that was evaluated. Any other failure is cured, or ends the run.
    """

    def __init__(self, level: Level) -> None:
        super().__init__()
        self._level, space = level, level.space
        self._shape = (space.owned, space.domain.dimension)
        self._scale = 1.0
        self._last_energy: float | None = None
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
        """Return the state with better displacements, and its energy."""
        level, integrals = self._level, []
        displacements = np.empty_like(state.displacements)
        steps = level.visit(level.images(state), state)
        watch = FailureWatch(DEFORMATION, "The solve for the displacements")
        for (step, u), best in zip(steps, displacements, strict=True):
            best[:] = u
            level.assembler.linearise()
            self._best, self._lowest, self._last_energy = best, np.inf, None
            if not watch.cause:
                with watch:
                    watch.cause = self._solve(step)
            # The sum tells the other groups of a failure.
            integrals.append(math.nan if watch.cause else self._lowest)
        if math.isnan(energy := level.total(integrals)):
            watch.fail(level.layout.comm)
        return replace(state, displacements=displacements), energy

    def expire(self) -> None:
        """Forget what was learnt from earlier states, because it no longer helps."""

    @abstractmethod
    def _prepare(self, step: int) -> None:
        """Set the SNES up for the step that the assembler holds."""

    def _recover(self, step: int, attempt: int) -> bool:
        """Make the next attempt at a step that has failed more likely to succeed, if possible."""
        return False

    def _solve(self, step: int) -> str | None:
        """Lower the energy of the step that the assembler holds, or say why that fails."""
        for attempt in count():
            self._x.array_w[:] = self._best.ravel()
            if self._evaluate(self._x) == np.inf or (slope := self._last_gradient.norm()) == 0:
                return None
            if not math.isfinite(slope):
                return "the gradient of the energy is not finite"
            self._prepare(step)
            self._snes.solve(None, self._x)
            if not (cause := failure_of_nonlinear(self._snes)) or not self._recover(step, attempt):
                break
        return cause

    def _evaluate(self, x: PETSc.Vec) -> float:
        """Compute the energy and the gradient in one pass, though the SNES asks for each."""
        if self._last_energy is None or not x.equal(self._last):
            x.copy(self._last)
            u = self._level.walls.project(x.array_r.reshape(self._shape).copy())
            self._level.assembler.set_displacement(u)
            gradient, _, parts = self._level.assembler.assemble("deformation_gradient")
            energy = float(parts.sum())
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
