"""The circumstances of a computation."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any


def _call(work: Callable[[], None]) -> None:
    work()


@dataclass(frozen=True)
class Run:
    """Who computed a result, and how long it took."""

    ranks: int = 1
    time_groups: int = 1
    seconds: float = 0.0
    versions: dict[str, str] = field(default_factory=dict)
    options: dict[str, Any] = field(default_factory=dict)  # how the inputs were read; JSON data
    identity: dict[str, Any] = field(default_factory=dict)  # what `--resume` compares; JSON data
    # Does file work on one rank, and raises its errors on all. It is not stored.
    on_root: Callable[[Callable[[], None]], None] = field(default=_call, compare=False, repr=False)

    def __getstate__(self) -> dict[str, Any]:
        """A copy sent to another process leaves the communicator behind."""
        return {**vars(self), "on_root": _call}
