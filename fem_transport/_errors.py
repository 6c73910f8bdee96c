"""Tell the user of errors, warnings and notes."""

import logging
import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

log = logging.getLogger("fem_transport")

_on_command_line = False


class InputError(ValueError):
    """The input or the usage is bad. The message is one paragraph that names the cause."""


class SolverError(RuntimeError):
    """The solver could not produce a valid path, or its kernels could not be compiled."""


class NoMinimum(InputError, SolverError):
    """A solve has found that the problem, as it is posed, has no solution."""


class Interrupted(KeyboardInterrupt):
    """A signal has stopped the solve, on all ranks together."""

    def __init__(self, message: str, signal: int) -> None:
        super().__init__(message)
        self.signal = signal


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Say that a result may not be what the user wants. The warning points at the user's line."""
    warnings.warn(message, category, skip_file_prefixes=(os.path.dirname(__file__),))


def note(message: str) -> None:
    """Say what was done on the user's behalf.

    The note is logged as a warning, because Python's logging hides lower levels by default.
    """
    log.warning(message)


def flag(keyword: str, value: object = None) -> str:
    """Spell an option as the user would type it: `--fit pad`, or in Python `fit='pad'`.

    The value of a switch is True. A word in capitals stands for a number, and gets no quotes.
    Call this when the message is made, because the command may not be running yet at import.
    """
    if isinstance(value, tuple):
        words = [str(each) for each in value]
        value = " ".join(words) if _on_command_line else f"({', '.join(words)})"
        return f"{flag(keyword)}{' ' * _on_command_line}{value}"
    text = "" if value is None else f"{value:g}" if isinstance(value, float) else str(value)
    if _on_command_line:
        return f"--{keyword.replace('_', '-')} {'' if value is True else text}".rstrip()
    is_word = isinstance(value, str) and not (value.isalpha() and value.isupper())
    return f"{keyword}={repr(value) if is_word else text}"


@contextmanager
def command_line() -> Iterator[None]:
    """Make messages within the block name options by their flags."""
    global _on_command_line
    earlier, _on_command_line = _on_command_line, True
    try:
        yield
    finally:
        _on_command_line = earlier
