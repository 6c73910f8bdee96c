"""The accelerated method's sweep."""

from dataclasses import replace

import numpy as np
from petsc4py import PETSc

from fem_transport._solvers.accelerated.gauss_newton import GaussNewtonStep
from fem_transport._solvers.accelerated.unfold import shorten
from fem_transport._solvers.alternating.intensity import IntensitySolver
from fem_transport._solvers.alternating.level import Level, State
from fem_transport._solvers.alternating.sweeps import Descent, Sweeper
from fem_transport._solvers.hierarchy import Hierarchy

_DIAGONAL_LIFETIME = 5  # sweeps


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
        if self._age % _DIAGONAL_LIFETIME == 0:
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
            shorten(self.level, u, step, local_halvings=3)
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
