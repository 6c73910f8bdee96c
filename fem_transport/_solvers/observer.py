"""Let a solver report its progress, and hand over its state for checkpoints."""

from collections.abc import Callable, Iterable
from itertools import chain
from typing import Any

from mpi4py import MPI

from fem_transport._arrays import Floats
from fem_transport._errors import Interrupted
from fem_transport._model.solution import Sweep

type Header = dict[str, Any]  # It holds plain JSON data.
type Fields = Iterable[tuple[str, Floats | None]]
type Packed = tuple[Header, Fields]


class Observer:
    """This base class ignores all reports and keeps nothing. Every method is collective."""

    signal = 0  # This is the number of a signal that has asked this rank to stop.

    def announce(self, activity: str) -> None:
        """Report that work begins which has no rows in the history."""

    def report(self, row: Sweep) -> None:
        """Report that a sweep has ended."""

    def wants_checkpoint(self, milestone: bool) -> bool:
        """Tell whether to call `store` after this sweep. `milestone` marks the end of a level."""
        return False

    def store(self, header: Header, fields: Fields) -> None:
        """Keep a checkpoint, then raise if the user has asked the run to stop.

        Every rank runs through `fields`, a generator that gathers one whole named array at a
        time on rank 0, so that no rank holds the whole path.
        """

    def stored_header(self) -> Header | None:
        """Return the header of the checkpoint to go on from, if there is one."""
        return None

    def stored_field(self, name: str) -> Floats:
        """Return one whole array of that checkpoint, on every rank."""
        raise KeyError(name)


class InnerObserver(Observer):
    """This observes a solve within a larger job. It only passes on that job's signals."""

    def __init__(
        self, comm: MPI.Comm, supervisor: Observer, attend: Callable[[], None] = lambda: None
    ) -> None:
        """`attend` is called after every sweep, to answer other teams of ranks."""
        self._comm, self._supervisor, self._attend = comm, supervisor, attend

    @property
    def signal(self) -> int:  # type: ignore[override]
        return self._supervisor.signal

    def wants_checkpoint(self, milestone: bool) -> bool:
        self._attend()
        return bool(self._comm.allreduce(self.signal, MPI.MAX))

    def store(self, header: Header, fields: Fields) -> None:
        raise Interrupted("Stopped.", self._comm.allreduce(self.signal, MPI.MAX))


class Passing(Observer):
    """This passes everything on to another observer."""

    def __init__(self, outer: Observer) -> None:
        self.outer = outer

    @property
    def signal(self) -> int:  # type: ignore[override]
        return self.outer.signal

    def announce(self, activity: str) -> None:
        self.outer.announce(activity)

    def report(self, row: Sweep) -> None:
        self.outer.report(row)

    def wants_checkpoint(self, milestone: bool) -> bool:
        return self.outer.wants_checkpoint(milestone)

    def store(self, header: Header, fields: Fields) -> None:
        self.outer.store(header, fields)

    def stored_header(self) -> Header | None:
        return self.outer.stored_header()

    def stored_field(self, name: str) -> Floats:
        return self.outer.stored_field(name)


class Beside(Passing):
    """This keeps the state of another stage in each checkpoint, beside the one that it is given."""

    def __init__(
        self,
        outer: Observer,
        other: Callable[[], Packed],
        wrapped: Callable[[Packed], Packed] = lambda packed: packed,
    ) -> None:
        super().__init__(outer)
        self._other, self._wrapped = other, wrapped

    def store(self, header: Header, fields: Fields) -> None:
        (header, fields), (more, further) = self._wrapped((header, fields)), self._other()
        super().store(header | more, chain(fields, further))
