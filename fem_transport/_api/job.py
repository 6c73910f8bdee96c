"""What geodesics, barycentres and distances have in common, from keywords to a solution."""

import hashlib
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict, replace
from functools import partial
from operator import methodcaller
from typing import Any

from mpi4py import MPI

import numpy as np

from fem_transport._api.memory import check_memory
from fem_transport._api.options import Keywords
from fem_transport._api.progress import Progress
from fem_transport._api.request import Request
from fem_transport._api.supervisor import Supervisor
from fem_transport._domain import Mesh
from fem_transport._errors import warn
from fem_transport._inputs import Source
from fem_transport._model.inputs import Inputs
from fem_transport._model.parameters import Parameters
from fem_transport._model.problem import Problem
from fem_transport._model.solution import Solution
from fem_transport._parallel import runtime
from fem_transport._parallel.collective import RootActions, abort_on_failure, on_all, on_root
from fem_transport._parallel.layout import choose_time_groups
from fem_transport._record.run import Run
from fem_transport._results.barycentre import Barycentre
from fem_transport._results.geodesic import Geodesic
from fem_transport._solvers.observer import Observer
from fem_transport._store.folder import CHECKPOINT


class Job:
    """A checked request and its inputs. Collective; bad input raises on all ranks.

    Attributes:
        images: the inputs, divided by their scale.
    """

    def __init__(
        self, comm: MPI.Comm, task: str, sources: Sequence[Source], options: Keywords, paths: int
    ) -> None:
        """`paths` is the number of paths that are solved for at once."""
        self.comm, self._task, self._began = comm, task, time.perf_counter()
        self.request = request = on_all(comm, lambda: Request(task, options))
        self.terms = request.run.terms or {}
        steps = paths * request.steps
        self.time_groups = choose_time_groups(comm.size, steps, request.run.time_groups)
        self._progress = Progress(comm.rank == 0, request.run.quiet)
        machines = comm.allgather(MPI.Get_processor_name())
        share = machines.count(machines[0]) / comm.size
        check_size = partial(check_memory, steps=steps, share=share)
        self.inputs = on_root(comm, lambda: request.read(sources, check_size))
        self.parameters = request.parameters(self.inputs.domain)
        self.images = self.inputs.images / self.inputs.scale
        for note in self.inputs.notes:
            self._progress.note(note)

    @contextmanager
    def supervised(self, problem: Problem, **identity: Any) -> Iterator[Supervisor]:
        """The block in which problems like this one are solved.

        `identity` tells its checkpoints from those of other jobs with the same inputs and options.
        """
        path = None if self.request.output is None else self.request.output / CHECKPOINT
        identity = {
            "inputs": self._digest(),
            "scale": self.inputs.scale,
            **asdict(self.parameters),
            "task": self._task,
            **identity,
        }
        supervisor = Supervisor(self.comm, self._progress, path, identity)
        if self.request.run.resume:
            supervisor.resume()
        stack = runtime.solver_stack(self.comm, self.request.run.petsc_options or {})
        with self._progress.listening(), stack, supervisor.catching_signals():
            on_all(self.comm, lambda: self._prepare(problem))
            with abort_on_failure(self.comm):
                yield supervisor

    def solve(
        self,
        problem: Problem,
        observer: Observer,
        comm: MPI.Comm | None = None,
        time_groups: int | None = None,
    ) -> Solution:
        """Within `supervised`, on all ranks or on `comm`. Only its rank 0 gets the nodal values."""
        return self.request.method.solver().solve(
            problem, self.parameters, comm or self.comm, time_groups or self.time_groups, observer
        )

    def between(self, first: np.ndarray, last: np.ndarray) -> Problem:
        """The geodesic problem for two scaled images."""
        domain, steps = self.inputs.domain, self.parameters.steps
        return Problem(domain, first, (last,), (1.0,), steps, self.terms)

    def finish[R: (Geodesic, Barycentre)](
        self,
        solution: Solution,
        build: Callable[[Solution, Inputs, Parameters, Run], R],
        everywhere: bool,
    ) -> R | None:
        """Wrap the solution, on rank 0 or `everywhere`, and save it to the output folder."""
        run, result = self.run(everywhere), None
        with abort_on_failure(self.comm):
            if everywhere:
                solution = self._shared(solution)
            if everywhere or self.comm.rank == 0:
                result = build(solution, self.inputs, self.parameters, run)
        if self.request.output is not None:
            save = methodcaller("save", self.request.output, overwrite=self.request.run.overwrite)
            on_all(self.comm, lambda: None if result is None else save(result))
        self.warn_unless(solution.converged, solution.warnings)
        return result

    def _shared(self, solution: Solution) -> Solution:
        """Give every rank the nodal values that rank 0 has."""
        arrays: dict[str, Any] = {}
        for name in ("images", "motion", "sources"):
            array = np.ascontiguousarray(getattr(solution, name))
            shape = self.comm.bcast(array.shape)
            arrays[name] = array if self.comm.rank == 0 else np.empty(shape)
            for path in arrays[name]:
                for field in path:
                    self.comm.Bcast(field)
        return replace(solution, **arrays)

    def run(self, everywhere: bool) -> Run:
        """The facts that a result records. Collective."""
        options = asdict(self.request.input_options)
        del options["scale"]  # the result records the one that was used
        return Run(
            ranks=self.comm.size,
            time_groups=self.time_groups,
            seconds=time.perf_counter() - self._began,
            versions=runtime.versions(),
            options=options,
            on_root=RootActions(self.comm if everywhere else MPI.COMM_SELF),
        )

    def warn_unless(self, converged: bool, causes: Sequence[str] = ()) -> None:
        if not converged and self.comm.rank == 0:
            warn(
                " ".join(dict.fromkeys(causes))
                or f"The solve stopped at --max-sweeps {self.parameters.max_sweeps} "
                "and has not converged.",
                RuntimeWarning,
            )

    def _prepare(self, problem: Problem) -> None:
        from fem_transport._solvers.petsc_tools import check_options

        check_options()
        self.request.method.solver().prepare(problem, self.parameters, self.comm)

    def _digest(self) -> str:
        domain, digest = self.inputs.domain, hashlib.sha256(repr(self.inputs.domain.shape).encode())
        arrays = [domain.points, domain.cells] if isinstance(domain, Mesh) else []
        for array in (*arrays, self.inputs.images):
            digest.update(np.ascontiguousarray(array, np.float64).data)
        return digest.hexdigest()
