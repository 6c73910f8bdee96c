"""Find out how much memory this process may use."""

import math
import os
import resource
import sys
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

from fem_transport._errors import InputError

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
    """Return the bytes of the machine, or the lowest limit of the process's control groups.

    Slurm puts the limit on the job's group, some levels above the task's.
    """
    limits = [text for file in _limit_files(root) for text in _lines(file) if text.isdigit()]
    return min([os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"), *map(int, limits)])


def _process_limit(kind: int) -> float:
    limit = resource.getrlimit(kind)[0]
    return math.inf if limit == resource.RLIM_INFINITY else limit


def _size(name: str) -> int:
    """Return one of this process's sizes in bytes, or zero if the system does not tell it."""
    lines = (line.split() for line in _lines(Path("/proc/self/status")))
    return next((1024 * int(words[1]) for words in lines if words[0] == f"{name}:"), 0)


def _limit_files(root: Path) -> Iterator[Path]:
    """Yield the limit file of each group, from the process's own up to the top of the mount."""
    groups: dict[str, PurePosixPath] = {}
    for line in _lines(root / "proc/self/cgroup"):
        _, controllers, group = line.split(":", 2)
        groups |= dict.fromkeys(controllers.split(","), PurePosixPath(group))
    for line in _lines(root / "proc/self/mountinfo"):
        words = line.split()
        top, folder, kind, options = words[3], words[4], words[-3], words[-1].split(",")
        if kind == "cgroup2":
            own, name = groups.get(""), "memory.max"
        elif kind == "cgroup" and "memory" in options:
            own, name = groups.get("memory"), "memory.limit_in_bytes"
        else:
            continue
        # A container mounts only its own part of the tree.
        below = own.relative_to(top) if own and own.is_relative_to(top) else PurePosixPath()
        for level in (below, *below.parents):
            yield root / folder.lstrip("/") / level / name


def _lines(file: Path) -> list[str]:
    try:
        return file.read_text(errors="replace").splitlines()
    except OSError:
        return []
