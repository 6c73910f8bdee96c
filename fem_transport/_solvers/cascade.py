"""Drive a descent through levels from coarse to fine. All three solvers that have levels use it."""

import math
import time
from abc import abstractmethod
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager
from typing import NamedTuple, Protocol

from mpi4py import MPI

from petsc4py import PETSc

from fem_transport._arrays import Floats
from fem_transport._errors import NoMinimum, flag
from fem_transport._fem.domain import Domain
from fem_transport._fem.parallel.collective import fail_together
from fem_transport._model.solution import Sweep, why_negative
from fem_transport._solvers.observer import Fields, Header, Observer
from fem_transport._solvers.petsc_tools import PetscOwner


class Standing(Protocol):
    """This is what the driver reads of a descent. The rest belongs to its cascade."""

    level: int
    history: list[Sweep]

    @property
    def sweeps(self) -> int: ...


class Swept(NamedTuple):
    """A sweep tells this about itself, for the history."""

    steps: int
    nodes: int
    energy: float
    change: float


class Cascade[D: Standing](PetscOwner):
    """Every sweep is recorded and shown, and may be followed by a checkpoint or by a stop.

    All methods are collective.

    Attributes:
        began: the clock's time at which the history's seconds are zero.
        first_level: the number that level 0 has in the history, where other stages came before.
    """

    def __init__(self) -> None:
        super().__init__()
        self.began, self.first_level = time.perf_counter(), 0

    def descend(self, descent: D, last: int, observer: Observer) -> None:
        """Go on from where `descent` stands until it has finished level `last`."""
        if descent.history:  # A resumed descent has spent its seconds in another run.
            self.began = min(self.began, time.perf_counter() - descent.history[-1].seconds)
        for index in range(descent.level, last + 1):
            if index == descent.level and self.has_finished(descent):
                continue
            number = self.first_level + index
            with PETSc.Log.Stage(f"Level {number}"), self.on_level(descent, index) as sweep:
                while not self.has_finished(descent):
                    steps, nodes, energy, change = sweep()
                    seconds = time.perf_counter() - self.began
                    row = Sweep(number, steps, nodes, descent.sweeps, energy, seconds, change)
                    descent.history.append(row)
                    observer.report(row)
                    if observer.wants_checkpoint(milestone=self.has_finished(descent)):
                        observer.store(*self.pack(descent))

    @abstractmethod
    def on_level(self, descent: D, index: int) -> AbstractContextManager[Callable[[], Swept]]:
        """Bring the descent to its own level or the next, and provide what sweeps there."""

    @abstractmethod
    def has_finished(self, descent: D) -> bool:
        """Tell whether the descent is done with its level."""

    @abstractmethod
    def pack(self, descent: D) -> tuple[Header, Fields]:
        """Return a descent as plain data, and as whole fields that arrive on rank 0 one by one."""


def require_finite(energy: float, comm: MPI.Comm) -> None:
    """Raise on all ranks unless the energy from which a descent begins is finite."""
    if not math.isfinite(energy):
        fail_together(
            comm,
            f"The energy of the starting path is not finite. Check that {flag('scale')}, "
            f"{flag('delta')} and {flag('gamma')} suit the images.",
        )


def require_a_minimum(
    energy: float,
    steps: Floats,
    domain: Domain,
    parts: Callable[[], Mapping[str, float]],
    comm: MPI.Comm,
) -> None:
    """Raise on all ranks if a descent runs away, to an energy that has no minimum.

    The sign of that is a negative energy, at which a step reaches across the whole domain. `parts`
    gives the terms by name, and is collective.
    """
    if energy < 0 and comm.allreduce(abs(steps).max(initial=0), MPI.MAX) > domain.extent.max():
        cause = f"The energy has no minimum, and fell below zero: {why_negative(parts())}"
        fail_together(comm, cause, NoMinimum)
