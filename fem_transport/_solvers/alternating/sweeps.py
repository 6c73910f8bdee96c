"""Minimise on one level by solving for the images and the displacements in turn."""

import math
from abc import abstractmethod
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from fem_transport._model.solution import Sweep
from fem_transport._solvers import settings
from fem_transport._solvers.alternating.level import Level, State
from fem_transport._solvers.alternating.quadrature import (
    check_quadrature,
    refined_for_errors,
    refined_for_stretch,
)
from fem_transport._solvers.cascade import require_a_minimum, require_finite
from fem_transport._solvers.hierarchy import Hierarchy
from fem_transport._solvers.petsc_tools import PetscOwner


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

    def has_settled(self, tol: float) -> bool:
        """Tell whether the last sweeps together lowered the energy by less than `tol` of it."""
        recent = self.energies[-settings.SWEEPS_THAT_SETTLE - 1 :]
        stalled = self.sweeps >= 2 and recent[-3] == recent[-1]
        slow = self.sweeps >= settings.SWEEPS_THAT_SETTLE and recent[0] - recent[-1] <= tol * abs(
            recent[-1]
        )
        return stalled or slow


class Sweeper(PetscOwner):
    """A sweeper works on one level. Under one quadrature rule, it never raises the energy.

    All methods are collective.
    """

    stops_early = True  # It stops once the energy has settled.
    adapts = True  # It adapts its quadrature rule to the path.
    tolerated = settings.TOLERATED  # It tolerates this error of that rule.

    def __init__(self, level: Level, hierarchy: Hierarchy) -> None:
        super().__init__()
        self.level, self.hierarchy = level, hierarchy

    def restart(self, descent: Descent, state: State) -> None:
        """Let the descent begin anew from this state."""
        require_finite(energy := self.level.energy(state), self.level.layout.comm)
        descent.state = descent.previous = state
        descent.streak, descent.energies, descent.audit = 0, [energy], None
        self.expire()

    def resolved(self, state: State) -> State:
        """Return the state with a fresh rule, which is as fine as its stretch requires."""
        return refined_for_stretch(self.level, replace(state, rules=())) if self.adapts else state

    def advance(self, descent: Descent, tol: float) -> None:
        """Sweep, and from time to time see whether the rule still resolves the path."""
        self.sweep(descent)
        level, steps = self.level, descent.state.displacements
        parts = partial(level.parts, descent.state)
        require_a_minimum(descent.energies[-1], steps, level.space.domain, parts, level.layout.comm)
        descent.audit = None
        if not self.adapts:
            return
        due = (
            descent.has_settled(tol)
            or descent.sweeps % settings.AUDIT_INTERVAL == settings.FIRST_AUDIT
        )
        if due or descent.sweeps % settings.STRETCH_INTERVAL == 0:
            self._adopt(descent, refined_for_stretch(self.level, descent.state))
        if due:
            audit = check_quadrature(
                self.level, state := descent.state, self.tolerated == settings.TOLERATED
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
        if jump > settings.NOTABLE_JUMP * abs(energy):
            self.expire()
            fitted = self.fit_images(state)
            if (lower := self.level.energy(fitted)) < energy:
                # The momentum is kept, and this jump is no part of it.
                images = descent.previous.images + (fitted.images - state.images)
                descent.previous = replace(descent.previous, images=images)
                descent.state, descent.energies[-1] = fitted, lower

    def change(self, descent: Descent) -> float:
        """Return the root mean square change of the free images in the last sweep."""
        difference = (descent.state.images - descent.previous.images).ravel()
        squares, size = self.level.layout.comm.allreduce(
            np.array([difference @ difference, difference.size])
        )
        return math.sqrt(squares / max(size, 1))
