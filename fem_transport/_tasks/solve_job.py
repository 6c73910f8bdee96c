"""What geodesics, barycentres and distances have in common, from keywords to a solution."""

import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np
from threadpoolctl import threadpool_limits

from fem_transport._arrays import Floats
from fem_transport._errors import InputError, flag, warn
from fem_transport._fem.crew import ALONE
from fem_transport._fem.domain import Grid
from fem_transport._fem.parallel import runtime
from fem_transport._fem.parallel.collective import (
    RootActions,
    abort_on_failure,
    on_all,
    on_root,
)
from fem_transport._fem.parallel.crew import RankCrew
from fem_transport._fem.parallel.shared import shared
from fem_transport._io.inputs import Source
from fem_transport._io.inputs.originals import Original
from fem_transport._io.inputs.prepared import Inputs
from fem_transport._model.problem import Problem
from fem_transport._model.solution import Solution, parts_of, rounding_of_energy, why_negative
from fem_transport._model.term_checks import TermTraits, traits_of
from fem_transport._model.user_terms import UserTerm, traced
from fem_transport._options.parameters import Parameters
from fem_transport._results.fields import Field
from fem_transport._results.load import wrapped
from fem_transport._results.report import hints
from fem_transport._results.result import Result
from fem_transport._results.run import Run
from fem_transport._results.storage.distances import Matrix
from fem_transport._results.storage.folder import CHECKPOINT
from fem_transport._solvers.method import Solver
from fem_transport._solvers.observer import Observer
from fem_transport._solvers.time_groups import choose_time_groups
from fem_transport._tasks.functions import CallersFunctions, along_mesh_axes
from fem_transport._tasks.identity import finished_result, identity_of
from fem_transport._tasks.job import Job
from fem_transport._tasks.memory import size_check
from fem_transport._tasks.option_tables import Keywords
from fem_transport._tasks.request import Request
from fem_transport._tasks.start import read_start
from fem_transport._tasks.supervisor import Supervisor
from fem_transport._tasks.units import Powers, ScaledSolver, Units

_WRITING = 0.5  # Writing the fields takes about this share of the time that drawing them does.


class SolveJob(Job):
    """A checked request and its inputs. Collective; bad input raises on all ranks.

    Attributes:
        images: the inputs, divided by their scale. The ranks of a machine share both.
        is_finished: whether `--resume` has found a result, so that there is nothing to solve.
    """

    def __init__(
        self,
        comm: MPI.Comm,
        task: str,
        sources: Sequence[Source],
        options: Keywords,
        paths: int,
        make_request: Callable[[str, Keywords], Request] = Request,
        **identity: Any,
    ) -> None:
        """`paths` is the number of paths that are solved for at once.

        `identity` tells the job from others with the same inputs and options.
        """
        self.request = request = on_all(comm, lambda: make_request(task, options))
        super().__init__(comm, request.run)
        self.checkpoint = request.output and request.output / CHECKPOINT
        given = CallersFunctions(comm, sources, request.coefficients, request.periodic)
        sources, request.coefficients, self._caller = (
            given.sources,
            given.coefficients,
            given.caller,
        )
        steps = paths * request.steps
        self.time_groups = choose_time_groups(comm.size, steps, request.run.time_groups)
        if request.method.on_particles:
            self.time_groups = request.run.time_groups or 1
        check_size = size_check(self, request, task, steps, len(sources))
        self._originals: tuple[Original, ...] = ()
        self.inputs = inputs = shared(comm, lambda: self._read(sources, check_size))
        self.parameters = request.parameters(inputs)
        self.images = inputs.images
        if inputs.scale != 1:
            self.images = shared(comm, lambda: inputs.images / inputs.scale)
        for note in inputs.notes:
            self.progress.note(note)
        self.is_finished = on_root(comm, request.is_finished)
        self._terms, self._coefficients, self._traits = on_all(comm, self._users_physics)
        self._guess, start = shared(
            comm,
            lambda: read_start(
                request.run.start, task, inputs, self.parameters, identity.get("weights")
            ),
        )
        identity |= {"terms": {term.name: term.signature for term in self._terms}, "start": start}
        self.identity = on_root(
            comm,
            lambda: identity_of(
                task,
                inputs.domain,
                inputs.images,
                inputs.scale,
                self.parameters,
                **request.identity(inputs),
                **identity,
            ),
        )

    def stored_result(self, everywhere: bool) -> Any:
        """Load the result of a job that `is_finished`, on rank 0 or else `everywhere`."""
        folder = self.request.output
        assert folder is not None
        content = on_all(
            self.comm,
            lambda: finished_result(folder, self.identity) if self.comm.rank == 0 else None,
        )
        if everywhere:
            content = shared(self.comm, lambda: content)
        actions = RootActions(self.comm if everywhere else MPI.COMM_SELF)
        if content is None:
            return None
        self.progress.note(f"{folder} holds the finished result of this run.")
        self.warn_unless(content.converged, [f"The result in {folder} has not converged."])
        if isinstance(content, Matrix):
            return content.distances
        return wrapped(
            replace(content, run=replace(content.run, on_root=actions, caller=self._caller)), folder
        )

    def solving(self, problem: Problem) -> AbstractContextManager[Supervisor]:
        """Return the block in which problems like this one are solved."""
        return self.supervised(lambda: self.solver.prepare(problem, self.parameters, self.comm))

    @cached_property
    def solver(self) -> Solver:
        """The method's solver, which takes and gives the mesh's units. Use it within `solving`."""
        solver, d = self.request.method.solver(), self.inputs.domain.dimension
        if "length" not in self.identity:
            return solver
        units = Units(self.identity["length"], Powers.of(self.parameters, d), d)
        return ScaledSolver(solver, units, self.problem(0, [0]))

    def solve(
        self,
        problem: Problem,
        observer: Observer,
        comm: MPI.Comm | None = None,
        time_groups: int | None = None,
        **changes: Any,
    ) -> Solution:
        """Solve within `solving`, on all ranks or on `comm`. `Solution` says who gets what."""
        solution = self.solver.solve(
            problem,
            replace(self.parameters, **changes),
            comm or self.comm,
            time_groups or self.time_groups,
            observer,
        )
        lowest = min(solution.energies, key=lambda energy: energy.total)
        if (
            lowest.total < -rounding_of_energy(problem.domain.extent)
            and not (comm or self.comm).rank
        ):
            cause = why_negative(parts_of(lowest))
            warn(
                f"The energy is below zero, so the distance is given as 0: {cause}", RuntimeWarning
            )
        return solution

    def problem(
        self, start: int | Floats | None, ends: Sequence[int], weights: Sequence[float] = (1.0,)
    ) -> Problem:
        """Make the problem of paths to some inputs, from an input, an image or their barycentre."""
        inputs, visibility = self.inputs, None
        if inputs.visibility is not None:
            given = [start, *ends][start is None :]
            whole = np.ones(inputs.domain.node_count)
            visibility = tuple(inputs.visibility[m] if isinstance(m, int) else whole for m in given)
        guess = self._guess
        if guess and not isinstance(start, int):  # A barycentre has an earlier path to each input.
            guess = tuple(guess[m] for m in ends)
        problem = Problem(
            inputs.domain,
            self.images[start] if isinstance(start, int) else start,
            tuple(self.images[m] for m in ends),
            tuple(weights),
            self.parameters.steps,
            self._terms,
            visibility,
            inputs.landmarks,
            self._coefficients,
            self._traits,
            guess,
        )
        # Between equal images a descent from an earlier path would near zero, and never settle.
        if guess and all(np.array_equal(problem.first, end) for end in problem.ends):
            return replace(problem, guess=())
        return problem

    def finish[R: Result](
        self,
        solution: Solution,
        build: Callable[[Solution, Inputs, Parameters, Run], R],
        everywhere: bool,
    ) -> R | None:
        """Wrap the solution, on rank 0 or `everywhere`, and save it to the output folder."""
        comm, run, result = self.comm, self.run(everywhere), None
        has_particles, originals = solution.mesh is not None, self._originals
        with abort_on_failure(comm):
            if everywhere:
                originals = shared(comm, lambda: self._originals)
            if everywhere and not has_particles:
                solution = shared(comm, lambda: solution)
            if everywhere or has_particles or comm.rank == 0:
                inputs = replace(self.inputs, originals=originals)
                result = build(solution, inputs, self.parameters, run)
        if self.request.output is not None:
            self._save(result, self.request.output)
        self.warn_unless(solution.converged, solution.warnings)
        # The command prints these with its report.
        if everywhere and result is not None and comm.rank == 0 and not self.request.registers:
            for hint in hints(result._record):
                self.progress.note(hint)
        return result if everywhere or comm.rank == 0 else None

    def run(self, everywhere: bool) -> Run:
        """Return the facts that a result records. Collective."""
        return Run(
            ranks=self.comm.size,
            time_groups=self.time_groups,
            seconds=time.perf_counter() - self.began,
            versions=runtime.versions(),
            options=self.request.recorded(self.inputs),
            identity=self.identity,
            on_root=RootActions(self.comm if everywhere else MPI.COMM_SELF),
            caller=self._caller,
        )

    def warn_unless(self, converged: bool, causes: Sequence[str] = ()) -> None:
        if not converged and self.comm.rank == 0:
            warn(
                " ".join(dict.fromkeys(causes))
                or (
                    f"The solve stopped at {flag('max_sweeps', self.parameters.max_sweeps)} and "
                    "has not converged."
                ),
                RuntimeWarning,
            )

    def _save(self, result: Result | None, folder: Path) -> None:
        """Let the ranks draw the fields, which rank 0 writes as they arrive."""
        comm, overwrite = self.comm, self.request.run.overwrite
        crew = RankCrew(comm, _WRITING) if comm.size > 1 else ALONE
        runtime.return_free_memory()  # Saving runs in several threads.

        def drawn() -> Iterator[Field]:
            with abort_on_failure(comm, Exception):
                if result is not None:
                    yield from result._record.content.one_by_one(crew)

        def write() -> None:
            try:
                if result is not None and comm.rank == 0:
                    result._write(fields, folder, overwrite)
            except Exception:
                deque(fields if comm.size > 1 else (), 0)  # The others would wait for ever.
                raise

        fields = drawn()
        with threadpool_limits(1):
            deque(fields if comm.rank else (), 0)
            on_root(comm, write)

    def _read(self, sources: Sequence[Any], check_size: Callable[..., None]) -> Inputs:
        """Return the inputs for all ranks.

        Only rank 0 keeps them at their own size during the solve.
        """
        inputs = self.request.read(sources, check_size)
        self._originals = inputs.originals
        return replace(inputs, originals=())

    def _users_physics(self) -> tuple[tuple[UserTerm, ...], Floats | None, TermTraits]:
        """Return the checked terms, their coefficients side by side, and what follows from them."""
        terms, inputs = dict(self.options.terms or {}), self.inputs
        layout = tuple((name, values.shape[1]) for name, values in inputs.coefficients.items())
        shapes = inputs.domain.dimension, self.images.shape[-1], layout
        checked = traced(terms, *shapes)
        if inputs.origin is not None and isinstance(grid := inputs.domain, Grid):
            turned = {term.name: along_mesh_axes(term, grid, inputs.origin) for term in checked}
            checked = traced(turned, *shapes)
        columns = np.hstack([*inputs.coefficients.values()]) if layout else None
        traits = traits_of(checked, inputs.domain, columns, self.parameters)
        if traits.grid_only and self.request.method.on_particles:
            raise InputError(
                f"{flag('method', self.request.method.name)} cannot take the term "
                f"{traits.grid_only!r}. Along particles a term may be linear in step.before and "
                "have a square of step.z, alike for all channels. Use the default method."
            )
        return checked, columns, traits
