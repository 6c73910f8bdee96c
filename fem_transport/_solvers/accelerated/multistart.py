"""Try all starts and keep the lowest.

Small levels decide which local minimum a path ends in. Each rank takes a start through them on its
own: that needs no messages, and the outcome does not depend on the layout. Where even the first
level is large, as on a fine mesh, all ranks try one start after another.
"""

from contextlib import suppress
from dataclasses import replace
from itertools import takewhile

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

from fem_transport._errors import Interrupted
from fem_transport._fem.parallel.collective import large, on_all
from fem_transport._model.problem import Problem
from fem_transport._solvers.accelerated.starts import (
    TRANSLATION,
    Start,
    descend_from,
    is_nearly_a_translation,
    starts_for,
)
from fem_transport._solvers.accelerated.sweeper import Accelerated
from fem_transport._solvers.alternating.cascade import GridCascade
from fem_transport._solvers.alternating.sweeps import Descent
from fem_transport._solvers.observer import InnerObserver, Observer

_MOST_CELLS_ALONE = 5000
_TIE = 1.01  # a translation wins one, as it has had fewer sweeps
_MOST_POINTS_OF_A_SMALL_LEVEL = 180_000  # quadrature points, in all steps


def lowest_start(
    cascade: GridCascade[Accelerated], best: Descent | None, tried: int, observer: Observer
) -> Descent:
    """Go on from the `best` of the starts `tried` so far. Collective."""
    comm = cascade.layout.comm
    alone = comm.size > 1 and cascade.problems[0].domain.cell_count <= _MOST_CELLS_ALONE
    starts = starts_for(cascade.problems, cascade.parameters.boundary)
    while tried < len(starts):
        batch = starts[tried : tried + (comm.size if alone else 1)]
        observer.announce(f"start {tried + 1} of {len(starts)}")
        descent = (
            _side_by_side(batch, cascade, observer) if alone else _try(batch[0], cascade, observer)
        )
        if descent is not None:
            tried += len(batch)
            if best is None or cascade.true_energy(descent) < cascade.true_energy(best):
                best = descent
        if observer.wants_checkpoint(milestone=True):
            header, fields = ({}, ()) if best is None else cascade.pack(best)
            observer.store({**header, "starts": tried}, fields)
    assert best is not None
    for row in best.history:
        observer.report(row)
    return best


def challenge(cascade: GridCascade[Accelerated], descent: Descent, observer: Observer) -> None:
    """Descend to a middle level, and there replace the path by a translation if that is lower.

    An object only a few cells wide sticks to shifts by whole cells, so the coarsest grids can
    misplace it. Collective.
    """
    index = sum(problem.domain.cell_count <= _MOST_CELLS_ALONE for problem in cascade.problems) - 1
    if index < max(descent.level, 1) or not is_nearly_a_translation(cascade.problems[index]):
        return
    cascade.descend(descent, index, observer)
    rival = _begin(TRANSLATION, index, cascade, InnerObserver(cascade.layout.comm, observer))
    if rival is not None and cascade.true_energy(rival) < _TIE * cascade.true_energy(descent):
        descent.state, descent.previous = rival.state, rival.previous
        descent.streak, descent.energies, descent.audit = rival.streak, rival.energies, rival.audit
        descent.lift_history(rival.energies[-1])
    if observer.wants_checkpoint(milestone=False):
        observer.store(*cascade.pack(descent))


def _try(start: Start, cascade: GridCascade[Accelerated], observer: Observer) -> Descent | None:
    """The start's descent through the small levels, unless a signal cuts it short."""
    silent = InnerObserver(cascade.layout.comm, observer)
    small_levels = len(list(takewhile(_is_small, cascade.problems[:-1])))
    if (descent := _begin(start, 0, cascade, silent)) is not None:
        with suppress(Interrupted):
            cascade.descend(descent, small_levels - 1, silent)
            return descent
    return None


def _begin(
    start: Start, index: int, cascade: GridCascade[Accelerated], silent: Observer
) -> Descent | None:
    with suppress(Interrupted), PETSc.Log.Stage("Starts"), cascade.sweeper(index) as sweeper:
        return replace(descend_from(start, sweeper, silent), level=index)
    return None


def _side_by_side(
    batch: list[Start], cascade: GridCascade[Accelerated], observer: Observer
) -> Descent | None:
    comm = cascade.layout.comm

    def attempt() -> tuple[float, tuple | None]:
        if comm.rank >= len(batch):
            return np.inf, None
        with GridCascade(
            Accelerated, cascade.problems, cascade.parameters, MPI.COMM_SELF, 1
        ) as own:
            own.began = cascade.began
            if (descent := _try(batch[comm.rank], own, observer)) is None:
                return -np.inf, None
            header, fields = own.pack(descent)
            return own.true_energy(descent), (header, dict(fields))

    energy, packed = on_all(comm, attempt)
    packed = large(comm).bcast(packed, root=comm.allreduce((energy, comm.rank), MPI.MINLOC)[1])
    return None if packed is None else cascade.unpack(packed[0], packed[1].__getitem__)


def _is_small(problem: Problem) -> bool:
    points = problem.domain.cell_count * 3**problem.domain.dimension * problem.step_count
    return points <= _MOST_POINTS_OF_A_SMALL_LEVEL
