"""Provide what every task needs in order to run: a lock, progress, checkpoints and PETSc."""

import os
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from mpi4py import MPI

from fem_transport._errors import warn
from fem_transport._fem.parallel import runtime
from fem_transport._fem.parallel.collective import abort_on_failure, on_all, on_root
from fem_transport._fem.parallel.launcher import launch_fault
from fem_transport._io.lock import locked
from fem_transport._options.running import RunOptions
from fem_transport._tasks.progress import Progress
from fem_transport._tasks.supervisor import Supervisor


@contextmanager
def sole_writer(comm: MPI.Comm, output: object) -> Iterator[None]:
    """Let rank 0 lock the output during the block, so that no other run writes it.

    This is collective. It also warns of processes that were launched together but run alone,
    and ends the job if MPI reports an error to one rank.
    """
    fault = launch_fault(comm)
    with ExitStack() as stack, abort_on_failure(comm, MPI.Exception):
        if isinstance(output, str | os.PathLike):
            on_root(comm, lambda: stack.enter_context(locked(output, fault)))
        if fault:
            warn(fault, RuntimeWarning)
        yield


class Job:
    """A job is a computation on the ranks of a communicator. All its methods are collective.

    Attributes:
        identity: JSON data that tells this computation from others, which `--resume` compares.
        checkpoint: the file for checkpoints, if there is an output.
        local_ranks: the number of ranks on rank 0's machine.
        unknowns: the length of the solver's longest vector, where a rank knows it.
    """

    def __init__(self, comm: MPI.Comm, options: RunOptions) -> None:
        self.comm, self.options, self.began = comm, options, time.perf_counter()
        self.progress = Progress(comm.rank == 0, options.quiet)
        self.identity: dict[str, Any] = {}
        self.checkpoint: Path | None = None
        machines = comm.allgather(MPI.Get_processor_name())
        self.local_ranks, self.unknowns = machines.count(machines[0]), 0

    @contextmanager
    def supervised(self, prepare: Callable[[], None] = lambda: None) -> Iterator[Supervisor]:
        """Open the block in which the job solves.

        `prepare` does what may fail on one rank alone.
        """
        supervisor = Supervisor(self.comm, self.progress, self.checkpoint, self.identity)
        if self.options.resume and self.checkpoint is not None:
            supervisor.resume()
        stack = runtime.solver_stack(self.comm, self.options.petsc_options or {})
        with self.progress.listening(), stack, supervisor.catching_signals():
            from fem_transport._solvers.petsc_tools import check_options

            on_all(self.comm, lambda: runtime.check_indices(self.unknowns))
            on_all(self.comm, check_options)
            on_all(self.comm, prepare)
            with abort_on_failure(self.comm):
                yield supervisor
