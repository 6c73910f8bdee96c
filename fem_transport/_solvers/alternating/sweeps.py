"""Minimise on one level by solving for the images and the displacements in turn."""

import math
from abc import abstractmethod
from dataclasses import dataclass, field

import numpy as np

from fem_transport._errors import SolverError
from fem_transport._model.solution import Sweep
from fem_transport._solvers.alternating.hierarchy import Hierarchy
from fem_transport._solvers.alternating.level import Level, State
from fem_transport._solvers.petsc_tools import Owner

_WINDOW = 5  # sweeps over which the decrease is measured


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

    stops_early = True  # once the energy has settled

    def __init__(self, level: Level, hierarchy: Hierarchy) -> None:
        super().__init__()
        self.level, self.hierarchy = level, hierarchy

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
