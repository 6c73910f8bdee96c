"""Hand out numbered jobs to whichever team of ranks is free."""

from mpi4py import MPI

import numpy as np


class Tickets:
    """This is a counter on rank 0, which the other ranks advance by one-sided calls.

    Making and freeing it is collective.
    """

    def __init__(self, comm: MPI.Comm, team: MPI.Comm, first: int) -> None:
        """`team` holds the ranks of `comm` that work together with this one."""
        assert isinstance(comm, MPI.Intracomm)
        self._comm, self._team = comm, team
        self._window = MPI.Win.Allocate(8 * (comm.rank == 0), 8, comm=comm)
        if comm.rank == 0:
            self._exchange(first, MPI.REPLACE)
        comm.Barrier()

    def take(self) -> int:
        """Return the next number. This is collective within the team."""
        return self._team.bcast(self._exchange(1, MPI.SUM) if self._team.rank == 0 else None)

    def attend(self) -> None:
        """Let MPI answer other teams. Some networks do that only while rank 0 is inside MPI."""
        self._comm.Iprobe(0)

    def free(self) -> None:
        self._window.Free()

    def _exchange(self, number: int, operation: MPI.Op) -> int:
        before = np.empty(1, np.int64)
        self._window.Lock(0, MPI.LOCK_SHARED)
        self._window.Fetch_and_op(np.array([number], np.int64), before, 0, op=operation)
        self._window.Unlock(0)
        return int(before[0])
