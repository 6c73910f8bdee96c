"""Minimise on one level by solving for the images and the displacements in turn."""

import math
from abc import abstractmethod
from dataclasses import dataclass, field, replace

import numpy as np

from fem_transport._errors import flag
from fem_transport._fem.parallel.collective import fail_together
from fem_transport._model.solution import Sweep
from fem_transport._solvers.alternating.level import Level, State
from fem_transport._solvers.alternating.quadrature import (
    TOLERATED,
    check_quadrature,
    refined_for_errors,
    refined_for_stretch,
)
from fem_transport._solvers.hierarchy import Hierarchy
from fem_transport._solvers.petsc_tools import PetscOwner

_WINDOW = 5  # The fall in energy is measured over this many sweeps.
# These count the sweeps before and between the checks of the quadrature rule.
_STRETCH_INTERVAL, _FIRST_AUDIT, _AUDIT_INTERVAL = 4, 8, 24
_NOTABLE = 0.01  # If a finer rule raises the energy by this share, the images are fitted again.


@dataclass
class Descent:
    """A descent holds all that the next sweep depends on."""

    state: State
    previous: State
    level: int = 0
    streak: int = 0  # It grows with each sweep that extrapolation helps, and sets the momentum.
    # These are this level's energies, before its first sweep and after each.
    energies: list[float] = field(default_factory=list)
    history: list[Sweep] = field(default_factory=list)
    # These are the energies and sizes of the state's `QuadratureCheck`, if that left its rule
    # unchanged.
    audit: list[list[float]] | None = None

    @property
    def sweeps(self) -> int:
        return len(self.energies) - 1

    def lift_history(self, energy: float) -> None:
        """Raise this level's rows to at least `energy`. A coarser rule made them look lower."""
        self.history = [
            replace(row, energy=max(row.energy, energy)) if row.level == self.level else row
            for row in self.history
        ]

    def has_settled(self, tol: float) -> bool:
        """Tell whether the last sweeps together lowered the energy by less than `tol` of it."""
        recent = self.energies[-_WINDOW - 1 :]
        stalled = self.sweeps >= 2 and recent[-3] == recent[-1]
        slow = self.sweeps >= _WINDOW and recent[0] - recent[-1] <= tol * abs(recent[-1])
        return stalled or slow


class Sweeper(PetscOwner):
    """A sweeper works on one level. Under one quadrature rule, it never raises the energy.

    All methods are collective.
    """

    stops_early = True  # It stops once the energy has settled.
    adapts = True  # It adapts its quadrature rule to the path.
    tolerated = TOLERATED  # It tolerates this error of that rule.

    def __init__(self, level: Level, hierarchy: Hierarchy) -> None:
        super().__init__()
        self.level, self.hierarchy = level, hierarchy

    def restart(self, descent: Descent, state: State) -> None:
        """Let the descent begin anew from this state."""
        energy = self.level.energy(state)
        if not math.isfinite(energy):
            fail_together(
                self.level.layout.comm,
                f"The energy of the starting path is not finite. Check that {flag('scale')}, "
                f"{flag('delta')} and {flag('gamma')} suit the images.",
            )
        descent.state = descent.previous = state
        descent.streak, descent.energies, descent.audit = 0, [energy], None
        self.expire()

    def resolved(self, state: State) -> State:
        """Return the state with a fresh rule, which is as fine as its stretch requires."""
        return refined_for_stretch(self.level, replace(state, rules=())) if self.adapts else state

    def advance(self, descent: Descent, tol: float) -> None:
        """Sweep, and from time to time see whether the rule still resolves the path."""
        self.sweep(descent)
        descent.audit = None
        if not self.adapts:
            return
        due = descent.has_settled(tol) or descent.sweeps % _AUDIT_INTERVAL == _FIRST_AUDIT
        if due or descent.sweeps % _STRETCH_INTERVAL == 0:
            self._adopt(descent, refined_for_stretch(self.level, descent.state))
        if due:
            audit = check_quadrature(
                self.level, state := descent.state, self.tolerated == TOLERATED
            )
            self._adopt(descent, refined_for_errors(self.level, state, audit, self.tolerated))
            if descent.state is state:
                descent.audit = [audit.energies.tolist(), audit.sizes.tolist()]

    def expire(self) -> None:
        """Forget what was learnt from earlier states, because it no longer helps."""

    @abstractmethod
    def sweep(self, descent: Descent) -> None:
        """Advance the descent by one sweep."""

    @abstractmethod
    def fit_images(self, state: State) -> State:
        """Solve for the images more exactly than a sweep does."""

    def _adopt(self, descent: Descent, state: State) -> None:
        """Go on under the state's finer rule. What the last sweeps gained still counts."""
        if state is descent.state:
            return
        energy = self.level.energy(state)
        jump = energy - descent.energies[-1]
        descent.state = state
        descent.energies = [e + jump for e in descent.energies[:-1]] + [energy]
        if jump > _NOTABLE * abs(energy):
            self.expire()
            fitted = self.fit_images(state)
            if (lower := self.level.energy(fitted)) < energy:
                # The momentum is kept, and this jump is no part of it.
                images = descent.previous.images + (fitted.images - state.images)
                descent.previous = replace(descent.previous, images=images)
                descent.state, descent.energies[-1] = fitted, lower
        descent.lift_history(descent.energies[-1])

    def change(self, descent: Descent) -> float:
        """Return the root mean square change of the free images in the last sweep."""
        difference = (descent.state.images - descent.previous.images).ravel()
        squares, size = self.level.layout.comm.allreduce(
            np.array([difference @ difference, difference.size])
        )
        return math.sqrt(squares / max(size, 1))
