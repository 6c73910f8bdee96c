"""Descend through levels from coarse to fine, in space and time."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import astuple, replace
from itertools import chain

from mpi4py import MPI

from fem_transport._fem.domain import Grid
from fem_transport._model.problem import Problem
from fem_transport._model.solution import Sweep
from fem_transport._options.parameters import Parameters
from fem_transport._solvers import settings
from fem_transport._solvers.alternating.gathering import (
    rules_from,
    state_from,
    whole_fields,
    whole_rules,
)
from fem_transport._solvers.alternating.level import Level
from fem_transport._solvers.alternating.quadrature import check_quadrature
from fem_transport._solvers.alternating.refine import refine
from fem_transport._solvers.alternating.sweeps import Descent, Sweeper
from fem_transport._solvers.cascade import Cascade, Swept
from fem_transport._solvers.hierarchy import Hierarchy
from fem_transport._solvers.observer import Header
from fem_transport._solvers.time_groups import RankLayout


def plan(problem: Problem, coarsest_steps: int) -> list[Problem]:
    """List the levels, coarsest first. The steps double early, where sweeps are cheap."""
    grids, counts = [problem], [problem.steps]
    while isinstance(grid := grids[0].domain, Grid):
        if max(grid.cell_shape) <= settings.COARSEST_CELLS[grid.dimension]:
            break
        grids.insert(0, grids[0].coarsened())
    while counts[0] > (half := (counts[0] + 1) // 2) >= coarsest_steps:
        counts.insert(0, half)
    grids = grids[:1] * (len(counts) - len(grids)) + grids
    counts += counts[-1:] * (len(grids) - len(counts))
    return [replace(level, steps=steps) for level, steps in zip(grids, counts, strict=True)]


class GridCascade[S: Sweeper](Cascade[Descent]):
    """This holds the levels of a plan on a set of ranks. All methods are collective."""

    slack = 1.0  # The levels below the finest multiply their tolerance by this.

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
        self._hierarchy = self.own(Hierarchy(self.layout.space))
        self._levels: dict[int, Level] = {}

    def on_one_rank(self) -> "GridCascade[S]":
        """Make the same cascade for this rank alone. The caller destroys it."""
        own = GridCascade(self.kind, self.problems, self.parameters, MPI.COMM_SELF, 1)
        own.began, own.slack = self.began, self.slack
        return own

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
            sweeper.tolerated = settings.TOLERATED_IF_COARSE
        return sweeper

    def true_energy(self, descent: Descent) -> float:
        """Return the energy by a finer rule than the descent has had the chance to exploit."""
        level = self.level(descent.level)
        return float(check_quadrature(level, descent.state, False).energies @ level.problem.weights)

    @contextmanager
    def on_level(self, descent: Descent, index: int) -> Iterator[Callable[[], Swept]]:
        with self.sweeper(index) as sweeper:
            if index > descent.level:
                coarse, descent.level = self.level(descent.level), index
                descent.state = refine(descent.state, coarse, sweeper.level, self._hierarchy)
                # The given images bring new detail, which the inner ones must take up first.
                sweeper.restart(descent, sweeper.fit_images(sweeper.resolved(descent.state)))
            size = self.problems[index].steps, self.problems[index].domain.node_count

            def sweep() -> Swept:
                sweeper.advance(descent, self._tolerance(index))
                return Swept(*size, descent.energies[-1], sweeper.change(descent))

            yield sweep

    def pack(self, descent: Descent) -> tuple[Header, chain]:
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
        below = len(self.problems) - 1 - index
        return self.parameters.tol * (self.slack if below else 1) / 2 ** (below * is_quadratic)

    def has_finished(self, descent: Descent) -> bool:
        settled = descent.has_settled(self._tolerance(descent.level)) and bool(descent.audit)
        return (settled and self.kind.stops_early) or descent.sweeps >= self.parameters.max_sweeps
