"""Descend through levels from coarse to fine, in space and time."""

import time
from collections.abc import Callable
from dataclasses import astuple, replace
from itertools import chain

from mpi4py import MPI

from petsc4py import PETSc

from fem_transport._fem.domain import Grid
from fem_transport._model.problem import Problem
from fem_transport._model.solution import Sweep
from fem_transport._options.parameters import Parameters
from fem_transport._solvers.alternating.gathering import (
    rules_from,
    state_from,
    whole_fields,
    whole_rules,
)
from fem_transport._solvers.alternating.level import Level
from fem_transport._solvers.alternating.quadrature import TOLERATED_IF_COARSE, check_quadrature
from fem_transport._solvers.alternating.refine import refine
from fem_transport._solvers.alternating.sweeps import Descent, Sweeper
from fem_transport._solvers.hierarchy import Hierarchy
from fem_transport._solvers.observer import Header, Observer
from fem_transport._solvers.petsc_tools import PetscOwner
from fem_transport._solvers.time_groups import RankLayout

_COARSEST_CELLS = {2: 23, 3: 16}  # The coarsest grid has at most this many cells along a side.


def plan(problem: Problem, coarsest_steps: int) -> list[Problem]:
    """List the levels, coarsest first. The steps double early, where sweeps are cheap."""
    grids, counts = [problem], [problem.steps]
    while isinstance(grid := grids[0].domain, Grid):
        if max(grid.cell_shape) <= _COARSEST_CELLS[grid.dimension]:
            break
        grids.insert(0, grids[0].coarsened())
    while counts[0] > (half := (counts[0] + 1) // 2) >= coarsest_steps:
        counts.insert(0, half)
    grids = grids[:1] * (len(counts) - len(grids)) + grids
    counts += counts[-1:] * (len(grids) - len(counts))
    return [replace(level, steps=steps) for level, steps in zip(grids, counts, strict=True)]


class GridCascade[S: Sweeper](PetscOwner):
    """This holds the levels of a plan on a set of ranks. All methods are collective."""

    def __init__(
        self,
        kind: type[S],
        problems: list[Problem],
        parameters: Parameters,
        comm: MPI.Comm,
        time_groups: int,
    ) -> None:
        super().__init__()
        self.kind, self.problems, self.parameters = kind, problems, parameters
        self.layout = self.own(RankLayout(comm, time_groups))
        self.began = time.perf_counter()
        self._hierarchy = self.own(Hierarchy(self.layout.space))
        self._levels: dict[int, Level] = {}

    def level(self, index: int) -> Level:
        if index not in self._levels:
            space = self._hierarchy.space(self.problems[index].domain)
            is_coarse = index < len(self.problems) - 1
            level = Level(self.problems[index], self.parameters, self.layout, space, is_coarse)
            self._levels[index] = self.own(level)
        return self._levels[index]

    def sweeper(self, index: int) -> S:
        """Make the sweeper of a level. The caller destroys it."""
        sweeper = self.kind(self.level(index), self._hierarchy)
        if index < len(self.problems) - 1:
            sweeper.tolerated = TOLERATED_IF_COARSE
        return sweeper

    def true_energy(self, descent: Descent) -> float:
        """Return the energy by a finer rule than the descent has had the chance to exploit."""
        level = self.level(descent.level)
        return float(check_quadrature(level, descent.state, False).energies @ level.problem.weights)

    def descend(self, descent: Descent, last: int, observer: Observer) -> None:
        """Go on from where `descent` stands until it has finished level `last`."""
        for index in range(descent.level, last + 1):
            if index == descent.level and self._has_finished(descent):
                continue
            with PETSc.Log.Stage(f"Level {index}"), self.sweeper(index) as sweeper:
                if index > descent.level:
                    coarse, descent.level = self.level(descent.level), index
                    descent.state = refine(descent.state, coarse, sweeper.level, self._hierarchy)
                    # The given images bring new detail, which the inner ones must take up first.
                    sweeper.restart(descent, sweeper.fit_images(sweeper.resolved(descent.state)))
                while not self._has_finished(descent):
                    sweeper.advance(descent, self._tolerance(index))
                    self._record(descent, sweeper, observer)

    def pack(self, descent: Descent) -> tuple[Header, chain]:
        """Return a descent as plain data, and as whole fields that arrive on rank 0 one by one."""
        level = self.level(descent.level)
        header = {
            "level": descent.level,
            "streak": descent.streak,
            "energies": descent.energies,
            "history": [astuple(row) for row in descent.history],
            "audit": descent.audit,
        }
        previous = whole_fields(level, descent.previous, "previous_")
        return header, chain(
            whole_fields(level, descent.state), previous, whole_rules(level, descent.state)
        )

    def unpack(self, header: Header, field: Callable) -> Descent:
        """Rebuild a descent from what `pack` gave, on any number of ranks."""
        level = self.level(header["level"])
        state, previous = state_from(level, field), state_from(level, field, "previous_")
        if "audit" in header:  # Older checkpoints have no rule.
            state = replace(state, rules=rules_from(level, field))
        level.step_energies(state)  # This widens the assembler's windows.
        history = [Sweep(*row) for row in header["history"]]
        return Descent(
            state,
            previous,
            header["level"],
            header["streak"],
            header["energies"],
            history,
            header.get("audit"),
        )

    def _tolerance(self, index: int) -> float:
        # Coarse sweeps are cheap and decide the result, so each coarser level halves the tolerance.
        # Under a source that is not quadratic they are expensive, and creep on for long to no
        # purpose.
        is_quadratic = self.level(index).assembler.physics.is_quadratic
        return self.parameters.tol / 2 ** ((len(self.problems) - 1 - index) * is_quadratic)

    def _has_finished(self, descent: Descent) -> bool:
        settled = descent.has_settled(self._tolerance(descent.level)) and bool(descent.audit)
        return (settled and self.kind.stops_early) or descent.sweeps >= self.parameters.max_sweeps

    def _record(self, descent: Descent, sweeper: Sweeper, observer: Observer) -> None:
        problem = self.problems[descent.level]
        row = Sweep(
            level=descent.level,
            steps=problem.steps,
            nodes=problem.domain.node_count,
            sweep=descent.sweeps,
            energy=descent.energies[-1],
            seconds=time.perf_counter() - self.began,
            change=sweeper.change(descent),
        )
        descent.history.append(row)
        observer.report(row)
        if observer.wants_checkpoint(milestone=self._has_finished(descent)):
            observer.store(*self.pack(descent))
