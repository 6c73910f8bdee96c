"""Minimise on one level by solving for the images and the displacements in turn."""

import math
from abc import abstractmethod
from dataclasses import dataclass, field

import numpy as np
from petsc4py import PETSc

from fem_transport._errors import SolverError
from fem_transport._model.solution import Sweep
from fem_transport._solvers.alternating.deformation import GaussNewton, NonlinearCG
from fem_transport._solvers.alternating.hierarchy import Hierarchy
from fem_transport._solvers.alternating.intensity import IntensitySolver
from fem_transport._solvers.alternating.level import Level, State
from fem_transport._solvers.alternating.unfold import shorten
from fem_transport._solvers.petsc_tools import Owner

_WINDOW = 5  # sweeps over which the decrease is measured
_DIAGONAL_LIFETIME = 5  # sweeps


@dataclass
class Descent:
    """All that the next sweep depends on."""

    state: State
    previous: State
    level: int = 0
    streak: int = 0  # grows with each sweep that extrapolation helps, and sets the momentum
    energies: list[float] = field(
        default_factory=list
    )  # on this level: at first, and after each sweep
    history: list[Sweep] = field(default_factory=list)

    @property
    def sweeps(self) -> int:
        return len(self.energies) - 1

    def has_settled(self, tol: float) -> bool:
        """Whether the last sweeps together lowered the energy by less than `tol` of it."""
        recent = self.energies[-_WINDOW - 1 :]
        stalled = self.sweeps >= 2 and recent[-3] == recent[-1]
        slow = self.sweeps >= _WINDOW and recent[0] - recent[-1] <= tol * abs(recent[-1])
        return stalled or slow


class Sweeper(Owner):
    """Sweeps on a level. The energy never rises. All methods are collective."""

    def __init__(self, level: Level) -> None:
        super().__init__()
        self.level = level

    def restart(self, descent: Descent, state: State) -> None:
        """Let the descent begin anew from this state."""
        energy = self.level.energy(state)
        if not math.isfinite(energy):
            raise SolverError(
                "The energy of the starting path is not finite. Check that --scale, --delta and "
                "--gamma suit the images."
            )
        descent.state = descent.previous = state
        descent.streak, descent.energies = 0, [energy]

    @abstractmethod
    def sweep(self, descent: Descent) -> None:
        """Advance the descent by one sweep."""

    @abstractmethod
    def fit_images(self, state: State) -> State:
        """Solve for the images more exactly than a sweep does."""

    def change(self, descent: Descent) -> float:
        """The root mean square change of the free images in the last sweep."""
        difference = (descent.state.images - descent.previous.images).ravel()
        squares, size = self.level.layout.comm.allreduce(
            np.array([difference @ difference, difference.size])
        )
        return math.sqrt(squares / max(size, 1))


class Accelerated(Sweeper):
    """Loose solves, from a point extrapolated as in Nesterov's method."""

    def __init__(self, level: Level, hierarchy: Hierarchy) -> None:
        super().__init__(level)
        self._intensity = self.own(IntensitySolver(level, rtol=0.1, iterations=5))
        self._deformation = self.own(GaussNewton(level, hierarchy))
        self._age = 0

    def restart(self, descent: Descent, state: State) -> None:
        self._age = 0
        self._deformation.expire()
        super().restart(descent, state)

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
        for u, step in zip(state.displacements, steps, strict=True):
            shorten(self.level, u, step, local_halvings=3)
        steps += state.displacements
        return State(images, steps)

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
            trial = State(state.images + length * step, state.displacements)
            if self.level.energy(trial) < energy:
                return self._deformation.improve(trial)
        return self._deformation.improve(state)


class Published(Sweeper):
    """The scheme of Maas, Rumpf, Schönlieb and Simon: plain alternation of near-exact solves."""

    def __init__(self, level: Level) -> None:
        super().__init__(level)
        self._intensity = self.own(IntensitySolver(level, rtol=1e-4, iterations=10_000))
        self._deformation = self.own(NonlinearCG(level))

    def fit_images(self, state: State) -> State:
        self.level.step_energies(state)
        self._intensity.refresh(state)
        return self._intensity.improve(state)

    def sweep(self, descent: Descent) -> None:
        state = self.fit_images(self._deformation.improve(descent.state)[0])
        descent.previous, descent.state = descent.state, state
        descent.energies.append(self.level.energy(state))
