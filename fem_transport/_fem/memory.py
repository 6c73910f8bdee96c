"""How much memory this process may use."""

import os
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

from fem_transport._errors import InputError


def require_memory(needed: float, subject: str, advice: str) -> None:
    """Refuse what needs more bytes than this job may use. `subject` begins the message."""
    if needed > (available := memory_limit()):
        raise InputError(
            f"{subject} needs about {needed / 2**30:.3g} GiB of memory, and this job may use "
            f"{available / 2**30:.3g} GiB on this machine. {advice}"
        )


def memory_limit(root: Path = Path("/")) -> int:
    """Return the bytes of the machine, or the lowest limit of the process's control groups.

    Slurm puts the limit on the job's group, some levels above the task's.
    """
    limits = [text for file in _limit_files(root) for text in _lines(file) if text.isdigit()]
    return min([os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"), *map(int, limits)])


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
