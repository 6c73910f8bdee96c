"""Try all starts and keep the lowest.

Small levels decide which local minimum a path ends in. Each rank takes a start through them on its
own: that needs no messages, and the outcome does not depend on the layout. Where even the first
level is large, as on a fine mesh, all ranks try one start after another.
"""

from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from dataclasses import replace
from functools import partial
from itertools import takewhile
from typing import NamedTuple

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

from fem_transport._arrays import Floats
from fem_transport._errors import Interrupted
from fem_transport._fem.parallel.collective import large, on_all
from fem_transport._fem.parallel.tickets import Tickets
from fem_transport._model.problem import Problem
from fem_transport._solvers import settings
from fem_transport._solvers.accelerated.starts import Start, descend_from
from fem_transport._solvers.accelerated.sweeper import Accelerated
from fem_transport._solvers.alternating.cascade import GridCascade
from fem_transport._solvers.alternating.sweeps import Descent
from fem_transport._solvers.observer import Header, InnerObserver, Observer

type Cascade = GridCascade[Accelerated]
type Trial = Callable[[Cascade, Observer], Descent]


class _Outcome(NamedTuple):
    """A descent on a small level, as whole arrays that every rank has."""

    energy: float
    header: Header
    fields: dict[str, Floats]

    def on(self, cascade: Cascade) -> Descent:
        return cascade.unpack(self.header, self.fields.__getitem__)

    def travel(self, problem: Problem) -> Floats:
        """Return each path's sum of displacements, weighted by the root of the mass that lies
        there.
        """
        steps = np.array([self.fields[f"displacement{k}"] for k in range(problem.step_count)])
        mass = sum(
            abs(image).sum(axis=1, keepdims=True) for image in (problem.first, *problem.ends)
        )
        return steps.reshape(-1, problem.steps, *steps.shape[1:]).sum(axis=1) * np.sqrt(mass)


def lowest_start(
    cascade: Cascade, kinds: Sequence[Start], best: Descent | None, finest: int, observer: Observer
) -> Descent:
    """Try the starts that suit, or go on from the `best` that a checkpoint has. Collective.

    They run side by side up to the level `finest` at most. If particles take over there, only the
    lowest of several starts with nearly one flow goes beyond the first level.
    """
    problems = cascade.problems
    alone = problems[0].domain.cell_count <= settings.MOST_CELLS_ALONE
    last = min(len(list(takewhile(_is_small, problems[:-1]))) - 1, finest)
    starts = [start for start in kinds if start.suits(problems[0], cascade.parameters.boundary)]
    tried, distinct = (observer.stored_header() or {}).get("starts", 0), finest < len(problems) - 1
    trials: list[Trial | None] = [partial(_try, start, min(last, 0)) for start in starts]
    if last > 0 and tried < len(starts):
        observer.announce(f"{len(starts)} starts")
        if (first := _side_by_side([*filter(None, trials)], cascade, observer)) is not None:
            kept = _contenders(first, problems[0], distinct)
            if len(only := [*filter(None, kept)]) == 1 and best is None:
                best, tried = only[0].on(cascade), len(starts)  # All ranks take it further.
            trials = [partial(_go_on, each, last) if each else None for each in kept]
    while waiting := [index for index in range(tried, len(starts)) if trials[index]]:
        batch = waiting if alone else waiting[:1]
        observer.announce(f"start {batch[0] + 1} of {len(starts)}")
        if found := _lowest_of([t for i in batch if (t := trials[i])], alone, cascade, observer):
            tried = batch[-1] + 1
            if best is None or cascade.true_energy(found) < cascade.true_energy(best):
                best = found
        if observer.wants_checkpoint(milestone=True):
            header, fields = ({}, ()) if best is None else cascade.pack(best)
            observer.store({**header, "starts": tried}, fields)
    assert best is not None
    for row in best.history:
        observer.report(row)
    return best


def _contenders(
    outcomes: list[_Outcome], problem: Problem, distinct: bool
) -> list[_Outcome | None]:
    """Return the outcomes, with None for those that are dropped."""
    kept: list[_Outcome] = []
    for outcome in sorted(outcomes, key=lambda each: each.energy):
        behind = kept and outcome.energy - kept[0].energy > (settings.BEHIND - 1) * abs(
            kept[0].energy
        )
        travel = outcome.travel(problem)
        gaps = (np.linalg.norm(travel - other.travel(problem)) for other in kept)
        repeats = distinct and any(gap <= settings.ALIKE * np.linalg.norm(travel) for gap in gaps)
        if not (behind or repeats):
            kept.append(outcome)
    return [each if any(each is other for other in kept) else None for each in outcomes]


def _begin(start: Start, index: int, cascade: Cascade, silent: Observer) -> Descent:
    with PETSc.Log.Stage("Starts"), cascade.sweeper(index) as sweeper:
        return replace(descend_from(start, sweeper, silent), level=index)


def _try(start: Start, last: int, cascade: Cascade, silent: Observer) -> Descent:
    cascade.descend(descent := _begin(start, 0, cascade, silent), last, silent)
    return descent


def _go_on(outcome: _Outcome, last: int, cascade: Cascade, silent: Observer) -> Descent:
    cascade.descend(descent := outcome.on(cascade), last, silent)
    return descent


def _lowest_of(
    trials: Sequence[Trial], alone: bool, cascade: Cascade, observer: Observer
) -> Descent | None:
    """Return the lowest descent of the trials, or None if a signal cuts one short."""
    if alone:
        outcomes = _side_by_side(trials, cascade, observer)
        return min(outcomes, key=lambda each: each.energy).on(cascade) if outcomes else None
    with suppress(Interrupted):
        return trials[0](cascade, InnerObserver(cascade.layout.comm, observer))
    return None


def _side_by_side(
    trials: Sequence[Trial], cascade: Cascade, observer: Observer
) -> list[_Outcome] | None:
    """Give each trial to the next rank that is free. None if a signal cuts one short."""
    comm = cascade.layout.comm

    def outcome(index: int, own: Cascade, silent: Observer) -> _Outcome:
        header, fields = own.pack(descent := trials[index](own, silent))
        return _Outcome(own.true_energy(descent), header, dict(fields))

    def share() -> dict[int, _Outcome]:
        found, silent = {}, InnerObserver(MPI.COMM_SELF, observer, tickets.attend)
        with suppress(Interrupted), ExitStack() as stack:
            own = cascade if comm.size == 1 else stack.enter_context(cascade.on_one_rank())
            while (index := tickets.take()) < len(trials):
                found[index] = outcome(index, own, silent)
        return found

    tickets = Tickets(comm, MPI.COMM_SELF, 0)
    try:
        shares = large(comm).allgather(on_all(comm, share))
    finally:
        tickets.free()
    found = {index: each for part in shares for index, each in part.items()}
    return [found[index] for index in range(len(trials))] if len(found) == len(trials) else None


def _is_small(problem: Problem) -> bool:
    points = problem.domain.cell_count * 3**problem.domain.dimension * problem.step_count
    return points <= settings.MOST_POINTS_OF_A_START
