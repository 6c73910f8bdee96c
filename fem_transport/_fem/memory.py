"""Find out how much memory this process may use."""

import math
import os
import resource
import sys
from pathlib import Path

from fem_transport._errors import InputError
from fem_transport._fem.control_groups import group_folders, lines_of

_SOLVER_ADDRESSES = 370 * 2**20  # Loading PETSc and DOLFINx takes this much more address space.


def require_memory(
    needed: float, subject: str, advice: str, *, by_this_process: float | None = None
) -> None:
    """Refuse what needs more bytes than this job may use. `subject` begins the message.

    `needed` counts all ranks on this machine. For a solve, `by_this_process` is what this rank
    will add to what it has now, since `ulimit -v` and `ulimit -d` bind each process alone.
    """
    own = _size("VmSize") + needed if by_this_process is None else addresses_with(by_this_process)
    data = _size("VmData") + (needed if by_this_process is None else by_this_process)
    for wanted, available, source in (
        (needed, memory_limit(), "on this machine"),
        (own, _process_limit(resource.RLIMIT_AS), "in one process, by ulimit -v"),
        (data, _process_limit(resource.RLIMIT_DATA), "in one process, by ulimit -d"),
    ):
        if wanted > available:
            raise InputError(
                f"{subject} needs about {wanted / 2**30:.3g} GiB of memory, and this job may use "
                f"{available / 2**30:.3g} GiB {source}. {advice}"
            )


def addresses_with(added: float) -> float:
    """Estimate this process's address space during a solve that allocates `added` bytes."""
    return _size("VmSize") + _SOLVER_ADDRESSES * ("dolfinx" not in sys.modules) + added


def memory_limit(root: Path = Path("/")) -> int:
    """Return the bytes of the machine, or the lowest limit of the process's control groups."""
    names = "memory.max", "memory.limit_in_bytes"  # These are those of versions 2 and 1.
    files = (folder / name for folder in group_folders("memory", root) for name in names)
    limits = [text for file in files for text in lines_of(file) if text.isdigit()]
    return min([os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"), *map(int, limits)])


def _process_limit(kind: int) -> float:
    limit = resource.getrlimit(kind)[0]
    return math.inf if limit == resource.RLIM_INFINITY else limit


def _size(name: str) -> int:
    """Return one of this process's sizes in bytes, or zero if the system does not tell it."""
    lines = (line.split() for line in lines_of(Path("/proc/self/status")))
    return next((1024 * int(words[1]) for words in lines if words[0] == f"{name}:"), 0)
