"""Watch a solve: show its progress, keep checkpoints, and stop it when a signal asks."""

import signal
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from mpi4py import MPI

from fem_transport._arrays import Floats
from fem_transport._errors import Interrupted, flag
from fem_transport._fem.parallel.collective import on_root
from fem_transport._model.solution import Sweep
from fem_transport._results.storage.checkpoint import read_field, read_header, write_checkpoint
from fem_transport._solvers.observer import Fields, Header, Observer
from fem_transport._tasks.progress import Progress

# A kill loses at most this share of the time so far, and checkpoints take at most this share.
_SHARE_OF_TIME = 0.05
_LONGEST_INTERVAL = 600  # This is in seconds.


class _InterruptedScript(Interrupted, SystemExit):
    """If nothing catches this, Python exits with the signal's status, and prints nothing."""

    def __init__(self, message: str, signal: int) -> None:
        super().__init__(message, signal)
        self.code = 128 + signal


class Supervisor(Observer):
    """The supervisor observes a whole job. It keeps checkpoints only if it has a `path`."""

    def __init__(
        self, comm: MPI.Comm, progress: Progress, path: Path | None, identity: dict[str, Any]
    ) -> None:
        self._comm, self._progress, self._path, self._identity = comm, progress, path, identity
        self._header: Header | None = None
        self._began = self._stored_at = self._signalled_at = time.monotonic()
        self._cost = 0.0
        self._agreed_signal = 0

    def resume(self) -> None:
        """Take up the checkpoint, if there is one. This is collective, and all ranks raise."""
        path = self._path
        assert path is not None
        self._header = on_root(
            self._comm, lambda: read_header(path, self._identity) if path.exists() else None
        )
        found = self._header is not None
        self._progress.note(
            f"Resuming from {path}."
            if found
            else f"There is no checkpoint in {path.parent}: starting from the beginning."
        )

    def announce(self, activity: str) -> None:
        self._progress.show(activity)

    def report(self, row: Sweep) -> None:
        self._progress.show_sweep(row)

    def wants_checkpoint(self, milestone: bool) -> bool:
        now = time.monotonic()
        interval = min(_SHARE_OF_TIME * (now - self._began), _LONGEST_INTERVAL)
        due = now - self._stored_at > max(interval, self._cost / _SHARE_OF_TIME, 0.2)
        # The ranks' clocks differ, so only rank 0's counts: it votes 0 if a checkpoint is due, and
        # all others vote −1. A signal's number is positive, and so wins the vote.
        vote = self._comm.allreduce(self.signal or -(not due or self._comm.rank > 0), MPI.MAX)
        self._agreed_signal = max(vote, 0)
        return vote > 0 or (self._path is not None and (milestone or vote == 0))

    def store(self, header: Header, fields: Fields) -> None:
        began, kept = time.monotonic(), self._path is not None
        if self._path is not None:
            fields = iter(fields)
            if self._comm.rank == 0:
                try:
                    write_checkpoint(self._path, self._identity, header, fields)
                except OSError as error:
                    kept = False
                    self._progress.warn(f"The run goes on without a new checkpoint. {error}")
            for _ in fields:  # Gathering them is collective.
                pass
        self._stored_at = time.monotonic()
        self._cost = self._stored_at - began
        if self._agreed_signal:
            name = signal.Signals(self._agreed_signal).name
            advice = (
                f" Run the same command with {flag('resume', True)} to go on."
                if self._comm.bcast(kept)
                else ""
            )
            message = f"Stopped by {name}.{advice}"
            self._progress.note(message)
            # A launcher may kill all ranks when one exits, so none leaves before that is said.
            self._comm.Barrier()
            kind = Interrupted if hasattr(sys, "ps1") else _InterruptedScript  # A prompt goes on.
            raise kind(message, self._agreed_signal)

    def stored_header(self) -> Header | None:
        return self._header

    def stored_field(self, name: str) -> Floats:
        path = self._path
        assert path is not None
        return on_root(self._comm, lambda: read_field(path, name))

    @contextmanager
    def catching_signals(self) -> Iterator[None]:
        """Make Ctrl-C and SIGTERM within the block wait for the end of the sweep."""
        numbers = [signal.SIGINT, signal.SIGTERM] if self._path else [signal.SIGINT]
        if threading.current_thread() is not threading.main_thread():
            numbers = []
        earlier = {number: signal.signal(number, self._on_signal) for number in numbers}
        try:
            yield
        finally:
            for number, handler in earlier.items():
                signal.signal(number, signal.SIG_DFL if handler is None else handler)

    def _on_signal(self, number: int, _: object) -> None:
        # A launcher may pass one Ctrl-C on twice. Only one that comes later stops the run at once.
        if self.signal == signal.SIGINT and time.monotonic() - self._signalled_at > 2:
            raise KeyboardInterrupt
        self.signal, self._signalled_at = number, time.monotonic()
