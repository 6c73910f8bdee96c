"""Send messages of any size, and make all ranks raise an error together or else end the job."""

import os
import sys
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import takewhile
from typing import cast

from mpi4py import MPI
from mpi4py.util import pkl5

from fem_transport._errors import Interrupted, SolverError

_PRIVATE_COPY = MPI.Comm.Create_keyval()
_PACKAGE = os.path.dirname(os.path.dirname(os.path.dirname(__file__))) + os.sep
_PATIENCE = 10  # A rank waits so many seconds for rank 0 to make a call more like its own.

type _Call = tuple[list[tuple[str, int]], object]  # It has the program's stack, and the request.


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


def fail_together(comm: MPI.Comm, cause: str | None, kind: type[SolverError] = SolverError) -> None:
    """Raise a SolverError on all ranks if any of them has a `cause`. This is collective."""
    for found in comm.allgather(cause):
        if found:
            raise _common_to(comm, kind(found))


@contextmanager
def abort_on_failure(comm: MPI.Comm, kind: type[BaseException] = BaseException) -> Iterator[None]:
    """End the job if this rank fails in the block, as the others would wait for it for ever.

    An error that all ranks raise together, through the functions above, passes. So does one that is
    not of this `kind`.
    """
    try:
        yield
    except kind as error:
        place, ranks = getattr(error, "raised_by", (0, 1))
        if ranks >= comm.size or isinstance(error, Interrupted):
            raise
        if place > 0:
            time.sleep(5)  # This lets the first of the ranks that share the error report it.
        cause = str(error) if isinstance(error, SolverError) else traceback.format_exc()
        print(f"fem-transport: rank {comm.rank} failed: {cause}", file=sys.stderr, flush=True)
        time.sleep(0.2)  # This gives the launcher time to pass the message on.
        MPI.COMM_WORLD.Abort(1)


class RootActions:
    """This runs a result's file work on rank 0, whether that rank alone asks for it or all do.

    Rank 0 cannot know which it is, so it posts each call and its outcome, and goes on. Another rank
    that asks waits for the outcome of its own call, so it sees the finished files, or the same
    error. It knows that call by the place in the program, and by what is requested.
    """

    def __init__(self, comm: MPI.Comm) -> None:
        self._comm: MPI.Comm | None = None
        if comm.size > 1:
            if comm.Get_attr(_PRIVATE_COPY) is None:
                comm.Set_attr(_PRIVATE_COPY, _Mailbox(comm.Dup()))
            self._mailbox = cast(_Mailbox, comm.Get_attr(_PRIVATE_COPY))
            self._comm, self._tag = self._mailbox.comm, self._mailbox.next_tag()
            self._unclaimed: list[tuple[_Call, Exception | None]] = []

    def __call__(self, action: Callable[[], None], request: object = None) -> None:
        if self._comm is None:
            return action()
        # The caller is one of our methods, and the frames beyond it are the program's.
        frames = takewhile(
            lambda each: not each[0].f_code.co_filename.startswith(_PACKAGE),
            traceback.walk_stack(sys._getframe(1).f_back),
        )
        call = [(frame.f_code.co_name, line) for frame, line in frames], request
        if self._comm.rank == 0:
            self._mailbox.post(call, self._tag)
            _, error = _attempt(action)
            self._mailbox.post(_portable(error), self._tag)
        else:
            error = self._outcome_of(call)
        if error is not None:
            raise error

    def _outcome_of(self, call: _Call) -> Exception | None:
        """Pass over what rank 0 did alone.

        Ranks may also make one call from different lines, or name different folders. So a call
        that agrees in only one of the two counts, if no better one follows.
        """
        comm, tag = self._mailbox.comm, self._tag
        while True:
            likeness = [(at == call[0]) + (asked == call[1]) for (at, asked), _ in self._unclaimed]
            best = max(likeness, default=0)
            if best == 2 or (best == 1 and not self._mailbox.has_mail_soon(tag)):
                index = likeness.index(best)
                (_, error), *self._unclaimed = self._unclaimed[index:]
                return error
            self._unclaimed.append((comm.recv(source=0, tag=tag), comm.recv(source=0, tag=tag)))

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

    def post(self, message: object, tag: int) -> None:
        self._pending = [request for request in self._pending if not request.Test()]
        self._pending += [self.comm.isend(message, rank, tag) for rank in range(1, self.comm.size)]

    def has_mail_soon(self, tag: int) -> bool:
        deadline = time.monotonic() + _PATIENCE
        while not (found := self.comm.iprobe(0, tag)) and time.monotonic() < deadline:
            time.sleep(0.01)
        return found

    def __del__(self) -> None:
        if not MPI.Is_finalized():
            while self.comm.iprobe(0):  # A later communicator could else receive what is unread.
                self.comm.recv(source=0)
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
