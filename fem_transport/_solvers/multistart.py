"""Try all starts and keep the lowest.

On a small level each rank tries starts on its own. That needs no messages, and the outcome does
not depend on the layout. A mesh has no small level, so all ranks try one start after another.
"""

from mpi4py import MPI

import numpy as np

from fem_transport._parallel.layout import Layout
from fem_transport._solvers.hierarchy import Hierarchy
from fem_transport._solvers.level import Level, State
from fem_transport._solvers.observer import Observer
from fem_transport._solvers.petsc_tools import Owner
from fem_transport._solvers.starts import STARTS, Start, descend_from
from fem_transport._solvers.streaming import state_from, whole_fields
from fem_transport._solvers.sweeps import Accelerated

_MOST_CELLS_ALONE = 5000


def lowest_start(sweeper: Accelerated, observer: Observer) -> State:
    """Collective. It can be checkpointed between starts."""
    level, comm = sweeper.level, sweeper.level.layout.comm
    stored = observer.stored_header() or {}
    tried, lowest = stored.get("starts", 0), stored.get("lowest", np.inf)
    best = state_from(level, observer.stored_field) if tried else level.empty_state()
    alone = comm.size > 1 and level.space.domain.cell_count <= _MOST_CELLS_ALONE
    while tried < len(STARTS):
        batch = STARTS[tried : tried + (comm.size if alone else 1)]
        observer.announce(f"start {tried + 1} of {len(STARTS)}")
        if alone:
            state, energy = _side_by_side(batch, level, observer)
        else:
            descent = descend_from(batch[0], sweeper, observer)
            state, energy = descent.state, descent.energies[-1]
        if not comm.allreduce(observer.signal):
            tried += len(batch)
            if energy < lowest:
                best, lowest = state, energy
        if observer.wants_checkpoint(milestone=False):
            header = {"starts": tried, "lowest": lowest} if tried else {}
            observer.store(header, whole_fields(level, best))
    return best


def _side_by_side(batch: tuple[Start, ...], level: Level, observer: Observer) -> tuple[State, float]:
    comm = level.layout.comm
    energy, fields = np.inf, {}
    if comm.rank < len(batch):
        with Owner() as owner:
            layout = owner.own(Layout(MPI.COMM_SELF, 1))
            hierarchy = owner.own(Hierarchy(layout.space))
            own = owner.own(Level(level.problem, level.parameters, layout, hierarchy.space(level.space.domain)))
            descent = descend_from(batch[comm.rank], owner.own(Accelerated(own, hierarchy)), observer)
            energy, fields = descent.energies[-1], dict(whole_fields(own, descent.state))
    energy, winner = comm.allreduce((energy, comm.rank), MPI.MINLOC)
    return state_from(level, comm.bcast(fields, winner).__getitem__), energy
