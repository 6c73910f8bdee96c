"""What the package tells its user: errors, warnings and notes.

A message names an option by its flag, as in "give --fit pad". In Python it reads "give fit='pad'".
"""

import logging
import os
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import product

#: Each keyword that a flag stands for, with the words that it takes. A switch has None.
KEYWORDS: dict[str, tuple[str, ...] | None] = {
    **dict.fromkeys(["to", "weights", "columns"], ()),
    **dict.fromkeys(["inverse", "labels"]),
}

log = logging.getLogger("fem_transport")

_FLAG = re.compile(r"(?<![^\s(])--([a-z]+(?:-[a-z]+)*)(?=[.,:;)]*(?:\s|$))")
_VALUE = re.compile(r" ([^\s)]+?)(?=[.,:;)]*(?:\s|$))")
_NUMBER = re.compile(r"-?\d[\d.e+-]*|[A-Z]+")  # or a placeholder for one
_WORDS_IN_A_NAME = 8
_on_command_line = False


class InputError(ValueError):
    """Bad input or usage. The message is one paragraph that names the cause."""

    def __init__(self, message: str = "") -> None:
        super().__init__(worded(message))


class SolverError(RuntimeError):
    """The solver could not produce a valid path, or its kernels could not be compiled."""

    def __init__(self, message: str = "") -> None:
        super().__init__(worded(message))


class Interrupted(KeyboardInterrupt):
    """A signal has stopped the solve, on all ranks together."""

    def __init__(self, message: str, signal: int) -> None:
        super().__init__(worded(message))
        self.signal = signal


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Say that a result may not be what the user wants. The warning points at the user's line."""
    warnings.warn(worded(message), category, skip_file_prefixes=(os.path.dirname(__file__),))


def note(message: str) -> None:
    """Say what was done on the user's behalf. Logging shows this level unless told otherwise."""
    log.warning(worded(message))


@contextmanager
def command_line() -> Iterator[None]:
    """Within the block, messages keep their flags."""
    global _on_command_line
    earlier, _on_command_line = _on_command_line, True
    try:
        yield
    finally:
        _on_command_line = earlier


def worded(message: str) -> str:
    """The message as its reader would write the options."""
    if _on_command_line:
        return message
    for flag in reversed(list(_FLAG.finditer(message))):
        name = flag[1].replace("-", "_")
        before, after = message[: flag.start()], message[flag.end() :]
        if name in KEYWORDS and not _in_file_name(before, flag[0], after):
            message = f"{before}{name}={_with_value(KEYWORDS[name], after)}"
    return message


def _with_value(words: tuple[str, ...] | None, after: str) -> str:
    """What follows a flag, as it follows the equals sign of a keyword."""
    if words is None:
        return f"True{after}"
    if value := _VALUE.match(after):
        if _NUMBER.fullmatch(value[1]):
            return after[1:]
        if value[1] in words or re.search("[:,]", value[1]):
            return f"{value[1]!r}{after[value.end() :]}"
    return after


def _in_file_name(before: str, flag: str, after: str) -> bool:
    """Whether the flag and the words around it name a file, such as "scan --grey 2.png"."""
    left, right = before.split(" "), after.split(" ")
    return any(
        os.path.lexists((" ".join(left[-i:]) + flag + " ".join(right[:j])).rstrip(".,:;"))
        for i, j in product(range(1, _WORDS_IN_A_NAME), repeat=2)
    )
