"""The circumstances of a computation."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from fem_transport._arrays import Floats, Integers


def _call(work: Callable[[], None], request: object = None) -> None:
    work()


@dataclass
class Caller:
    """The program that holds a result: its ranks, and the DOLFINx mesh that it wants fields on."""

    comm: Any = None
    mesh: Any = None
    nodes: Integers | None = None  # These are the domain's nodes at the local cells' vertices.
    make: Callable[[str, Floats], Any] | None = None  # It keeps the spaces on that mesh.


@dataclass(frozen=True)
class Run:
    """Who computed a result, and how long it took."""

    ranks: int = 1
    time_groups: int = 1
    seconds: float = 0.0
    versions: dict[str, str] = field(default_factory=dict)
    options: dict[str, Any] = field(default_factory=dict)  # These say how the inputs were read.
    identity: dict[str, Any] = field(default_factory=dict)  # `--resume` compares this JSON data.
    # Does file work on one rank, and raises its errors on all. It is not stored.
    on_root: Callable[..., None] = field(default=_call, compare=False, repr=False)
    caller: Caller = field(default_factory=Caller, compare=False, repr=False)

    def __getstate__(self) -> dict[str, Any]:
        """A copy sent to another process leaves the communicator behind."""
        return {**vars(self), "on_root": _call, "caller": Caller()}
