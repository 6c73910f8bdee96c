"""Solve a problem from coarse to fine, in space and time."""

import os
import time
from dataclasses import astuple, replace
from itertools import chain

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

from fem_transport._domain import Grid
from fem_transport._model.parameters import Parameters
from fem_transport._model.problem import Problem
from fem_transport._model.solution import Energy, Solution, Sweep
from fem_transport._parallel.layout import Layout
from fem_transport._solvers.hierarchy import Hierarchy
from fem_transport._solvers.level import Level, State
from fem_transport._solvers.multistart import lowest_start
from fem_transport._solvers.observer import Observer
from fem_transport._solvers.petsc_tools import Owner
from fem_transport._solvers.refine import refine
from fem_transport._solvers.starts import blend
from fem_transport._solvers.streaming import state_from, whole_fields, whole_paths
from fem_transport._solvers.sweeps import Accelerated, Descent, Published, Sweeper

_COARSEST_CELLS = {2: 23, 3: int(os.environ.get("C3", 16))}  # at most, along a side


def plan(problem: Problem, coarsest_steps: int) -> list[Problem]:
    """The levels, coarsest first. The steps double as early as they can, where sweeps are cheap."""
    grids, counts = [problem], [problem.steps]
    while isinstance(grid := grids[0].domain, Grid) and max(grid.cell_shape) > _COARSEST_CELLS[grid.dimension]:
        grids.insert(0, grids[0].coarsened())
    while (half := (counts[0] + 1) // 2) >= coarsest_steps and half < counts[0]:
        counts.insert(0, half)
    grids = grids[:1] * (len(counts) - len(grids)) + grids
    counts += counts[-1:] * (len(grids) - len(counts))
    return [replace(level, steps=steps) for level, steps in zip(grids, counts, strict=True)]


def solve(
    problem: Problem, parameters: Parameters, comm: MPI.Comm, time_groups: int, observer: Observer
) -> Solution:
    """Collective. Only rank 0's Solution has nodes; the rest of it is the same on all ranks."""
    if _is_at_rest(problem):
        return _at_rest(problem, comm)
    with Owner() as owner:
        layout = owner.own(Layout(comm, time_groups))
        return _Cascade(problem, parameters, layout, owner.own(Hierarchy(layout.space)), observer).run()


class _Cascade:
    def __init__(
        self, problem: Problem, parameters: Parameters, layout: Layout, hierarchy: Hierarchy, observer: Observer
    ) -> None:
        self._parameters, self._layout = parameters, layout
        self._hierarchy, self._observer = hierarchy, observer
        self._problems = plan(problem, parameters.coarsest_steps)
        self._published = parameters.method == "paper"
        self._stored = observer.stored_header() or {}
        self._history = [Sweep(*row) for row in self._stored.get("history", [])]
        self._began = time.perf_counter() - (self._history[-1].seconds if self._history else 0)

    def run(self) -> Solution:
        coarser: tuple[Level, State] | None = None
        with Owner() as levels:
            for index in range(self._stored.get("level", 0), len(self._problems)):
                with PETSc.Log.Stage(f"Level {index}"), Owner() as owner:
                    level = levels.own(self._level(self._problems[index]))
                    sweeper = owner.own(Published(level) if self._published else Accelerated(level, self._hierarchy))
                    descent = self._begin(sweeper, coarser)
                    self._descend(index, sweeper, descent)
                    coarser = level, descent.state
            converged = descent.has_settled(self._parameters.tol)
            del sweeper, descent
            assert coarser is not None
            with PETSc.Log.Stage("Gather"):
                return Solution(*whole_paths(*coarser), converged, tuple(self._history))

    def _level(self, problem: Problem) -> Level:
        return Level(problem, self._parameters, self._layout, self._hierarchy.space(problem.domain))

    def _begin(self, sweeper: Sweeper, coarser: tuple[Level, State] | None) -> Descent:
        level, stored = sweeper.level, self._stored
        if coarser is not None:
            # The given images bring new detail, which the inner ones must take up first.
            return sweeper.begin(sweeper.fit_images(refine(coarser[1], coarser[0], level, self._hierarchy)))
        if "level" in stored:
            state, previous = (state_from(level, self._observer.stored_field, p) for p in ("", "previous_"))
            sweeper.begin(state)
            return Descent(state, previous, stored["streak"], stored["energies"])
        if isinstance(sweeper, Accelerated):
            with PETSc.Log.Stage("Starts"):
                return sweeper.begin(lowest_start(sweeper, self._observer))
        return sweeper.begin(blend(level))

    def _descend(self, index: int, sweeper: Sweeper, descent: Descent) -> None:
        level, parameters = sweeper.level, self._parameters
        # Coarse sweeps are cheap and decide the result.
        tol = parameters.tol * float(os.environ.get("TF", 0.5)) ** (len(self._problems) - 1 - index)

        def finished() -> bool:
            settled = descent.has_settled(tol) and not self._published
            return settled or descent.sweeps >= parameters.max_sweeps

        while not finished():
            sweeper.sweep(descent)
            row = Sweep(
                level=index,
                steps=level.problem.steps,
                nodes=level.space.domain.node_count,
                sweep=descent.sweeps,
                energy=descent.energies[-1],
                seconds=time.perf_counter() - self._began,
                change=sweeper.change(descent),
            )
            self._history.append(row)
            self._observer.report(row)
            if self._observer.wants_checkpoint(milestone=finished()):
                self._store(index, level, descent)

    def _store(self, index: int, level: Level, descent: Descent) -> None:
        header = {
            "level": index,
            "streak": descent.streak,
            "energies": descent.energies,
            "history": [astuple(row) for row in self._history],
        }
        fields = whole_fields(level, descent.state), whole_fields(level, descent.previous, "previous_")
        self._observer.store(header, chain(*fields))


def _is_at_rest(problem: Problem) -> bool:
    """Whether all given images are equal. Then the constant path is exact, free of rounding."""
    first = problem.ends[0] if problem.start is None else problem.start
    return all(np.array_equal(first, end) for end in problem.ends)


def _at_rest(problem: Problem, comm: MPI.Comm) -> Solution:
    image = problem.ends[0] if comm.rank == 0 else problem.ends[0][:0]
    paths, steps = len(problem.ends), problem.steps
    return Solution(
        images=np.tile(image, (paths, steps + 1, 1, 1)),
        motion=np.zeros((paths, steps, len(image), problem.domain.dimension)),
        sources=np.zeros((paths, steps, *image.shape)),
        energies=(Energy(0.0, 0.0, 0.0),) * paths,
        converged=True,
        history=(),
    )
