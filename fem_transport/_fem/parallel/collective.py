"""Send messages of any size, and make all ranks raise an error together or else end the job."""

import sys
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import cast

from mpi4py import MPI
from mpi4py.util import pkl5

from fem_transport._errors import Interrupted, SolverError

_PRIVATE_COPY = MPI.Comm.Create_keyval()


def large(comm: MPI.Comm) -> pkl5.Comm:
    """Wrap `comm` so that `bcast`, `gather`, `allgather`, `send` and `recv` go beyond 2 GiB.

    Both ends of a message must use it. What a rank gets from itself may share the arrays it gave.
    """
    return pkl5.Intracomm(comm)


def on_root[T](comm: MPI.Comm, action: Callable[[], T]) -> T:
    """Run `action` on rank 0, and give every rank its value or its exception.

    This is collective.
    """
    if comm.size == 1:
        return action()
    value, error = _attempt(action) if comm.rank == 0 else (None, None)
    value, shared = large(comm).bcast((value, _portable(error)))
    if shared is not None:
        raise _common_to(comm, error or shared)
    return value  # type: ignore[return-value]


def on_all[T](comm: MPI.Comm, action: Callable[[], T]) -> T:
    """Run `action` on every rank. If it fails on any, all raise. It must not communicate."""
    value, error = _attempt(action)
    for shared in comm.allgather(_portable(error)):
        if shared is not None:
            raise _common_to(comm, error or shared)
    return value  # type: ignore[return-value]


def fail_together(comm: MPI.Comm, cause: str | None) -> None:
    """Raise a SolverError on all ranks if any of them has a `cause`. This is collective."""
    for found in comm.allgather(cause):
        if found:
            raise _common_to(comm, SolverError(found))


@contextmanager
def abort_on_failure(comm: MPI.Comm) -> Iterator[None]:
    """End the job if this rank fails in the block, as the others would wait for it for ever.

    An error that all ranks raise together, through the functions above, passes.
    """
    try:
        yield
    except BaseException as error:
        place, ranks = getattr(error, "raised_by", (0, 1))
        if ranks >= comm.size or isinstance(error, Interrupted):
            raise
        if place > 0:
            time.sleep(5)  # This lets the first of the ranks that share the error report it.
        cause = str(error) if isinstance(error, SolverError) else traceback.format_exc()
        print(f"fem-transport: rank {comm.rank} failed: {cause}", file=sys.stderr, flush=True)
        time.sleep(0.2)  # This gives the launcher time to pass the message on.
        comm.Abort(1)


class RootActions:
    """This runs a result's file work on rank 0, whether that rank alone asks for it or all do.

    Rank 0 posts the outcome and goes on. Another rank that asks waits for it, so it sees the
    finished files, or the same error.
    """

    def __init__(self, comm: MPI.Comm) -> None:
        self._comm: MPI.Comm | None = None
        if comm.size > 1:
            if comm.Get_attr(_PRIVATE_COPY) is None:
                comm.Set_attr(_PRIVATE_COPY, _Mailbox(comm.Dup()))
            self._mailbox = cast(_Mailbox, comm.Get_attr(_PRIVATE_COPY))
            self._comm, self._tag = self._mailbox.comm, self._mailbox.next_tag()

    def __call__(self, action: Callable[[], None]) -> None:
        if self._comm is None:
            return action()
        if self._comm.rank == 0:
            _, error = _attempt(action)
            for rank in range(1, self._comm.size):
                self._mailbox.post(_portable(error), rank, self._tag)
        else:
            error = self._comm.recv(source=0, tag=self._tag)
        if error is not None:
            raise error

    def __reduce__(self) -> tuple:
        # A pickled result belongs to whichever process opens it.
        return _alone, ()


def _alone() -> RootActions:
    return RootActions(MPI.COMM_SELF)


class _Mailbox:
    """This holds a private communicator for as long as the user's, or a result from it, lives."""

    def __init__(self, comm: MPI.Comm) -> None:
        self.comm, self._results = comm, 0
        self._pending: list[MPI.Request] = []

    def next_tag(self) -> int:
        self._results += 1
        return self._results % 32767

    def post(self, message: object, rank: int, tag: int) -> None:
        self._pending = [request for request in self._pending if not request.Test()]
        self._pending.append(self.comm.isend(message, rank, tag))

    def __del__(self) -> None:
        if not MPI.Is_finalized():
            self.comm.Free()


def _common_to(comm: MPI.Comm, error: Exception) -> Exception:
    """Mark an error that every rank of `comm` is about to raise."""
    vars(error)["raised_by"] = comm.rank, comm.size
    return error


def _attempt[T](action: Callable[[], T]) -> tuple[T | None, Exception | None]:
    try:
        return action(), None
    except Exception as error:
        return None, error


def _portable(error: Exception | None) -> Exception | None:
    """Return an exception of the same kind that survives pickling."""
    if error is None or type(error).__module__ in ("builtins", "fem_transport._errors"):
        return error
    kind = next(base for base in type(error).__mro__ if base.__module__ == "builtins")
    return kind(str(error))
