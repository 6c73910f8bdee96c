"""Show the progress of a solve. It goes to standard error, from rank 0."""

import logging
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta

from fem_transport._errors import log, note, warn
from fem_transport._model.solution import Sweep

_SECONDS_BETWEEN_LOG_LINES = 5
_BAR = 30  # This is the width of the bar, in characters.


class Progress:
    """Progress is one line that rewrites itself in a terminal, and a line now and then in a log."""

    def __init__(self, speaks: bool, quiet: bool) -> None:
        self._speaks, self._shows = speaks, speaks and not quiet
        self._terminal = sys.stderr.isatty()
        self._line_open = False
        self._said: set[str] = set()
        self._level, self._shown_at = -1, 0.0

    def note(self, text: str) -> None:
        """Say something that the user should know even if the run is quiet."""
        if self._speaks:
            note(text)

    def warn(self, text: str) -> None:
        if self._speaks and text not in self._said:
            self._said.add(text)
            self.end_line()
            warn(text, RuntimeWarning)

    def show(self, text: str) -> None:
        if self._shows:
            self._line_open = self._terminal
            line = f"\r{text}\x1b[K" if self._terminal else f"{text}\n"
            print(line, end="", file=sys.stderr, flush=True)

    def show_sweep(self, row: Sweep) -> None:
        if self._is_due(row.level):
            self.show(
                f"level {row.level} ({row.nodes} nodes, {row.steps} steps)  sweep {row.sweep}  "
                f"energy {row.energy:.6g}  {row.seconds:.1f} s"
            )

    def show_count(self, thing: str, number: int, total: int, seconds_left: float | None) -> None:
        if self._is_due(0):
            left = (
                "" if seconds_left is None else f"  {timedelta(seconds=round(seconds_left))} left"
            )
            self.show(f"{thing} {number} of {total}{left}")

    def bar(self, thing: str, total: int) -> Callable[[int], None]:
        """Return a function that shows the number of finished things as a bar."""
        began = time.monotonic()

        def show(done: int) -> None:
            # A batch log gets no line for a job that ends at once.
            seconds = time.monotonic() - began
            if done and (self._terminal or seconds > 1) and self._is_due(int(done == total)):
                filled = _BAR * done // total
                left = timedelta(seconds=round(seconds / done * (total - done)))
                self.show(f"[{'#' * filled:{_BAR}}] {thing} {done} of {total}  {left} left")

        return show

    def end_line(self) -> None:
        if self._line_open:
            self._line_open = False
            print(file=sys.stderr, flush=True)

    @contextmanager
    def listening(self) -> Iterator[None]:
        """Within the block, pass on each log message only once, and only on rank 0."""
        loggers = [log, log.getChild("compile")]
        for logger in loggers:
            logger.addFilter(self._is_news)
        try:
            yield
        finally:
            self.end_line()
            for logger in loggers:
                logger.removeFilter(self._is_news)

    def _is_due(self, level: int) -> bool:
        now = time.monotonic()
        interval = 0.05 if self._terminal else _SECONDS_BETWEEN_LOG_LINES
        if due := level != self._level or now - self._shown_at > interval:
            self._level, self._shown_at = level, now
        return due

    def _is_news(self, record: logging.LogRecord) -> bool:
        if not self._speaks or (text := record.getMessage()) in self._said:
            return False
        self._said.add(text)
        self.end_line()
        return True
