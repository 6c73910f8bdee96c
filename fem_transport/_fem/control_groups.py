"""Read the limits that Linux's control groups put on this process."""

from collections.abc import Iterator
from pathlib import Path, PurePosixPath


def group_folders(controller: str, root: Path = Path("/")) -> Iterator[Path]:
    """Yield the folder of each group, from the process's own up to the top of the mount.

    Slurm puts its limits on the job's group, some levels above the task's.
    """
    groups: dict[str, PurePosixPath] = {}
    for line in lines_of(root / "proc/self/cgroup"):
        _, controllers, group = line.split(":", 2)
        groups |= dict.fromkeys(controllers.split(","), PurePosixPath(group))
    for line in lines_of(root / "proc/self/mountinfo"):
        words = line.split()
        top, folder, kind, options = words[3], words[4], words[-3], words[-1].split(",")
        if kind == "cgroup2":
            own = groups.get("")
        elif kind == "cgroup" and controller in options:
            own = groups.get(controller)
        else:
            continue
        # A container mounts only its own part of the tree.
        below = own.relative_to(top) if own and own.is_relative_to(top) else PurePosixPath()
        for level in (below, *below.parents):
            yield root / folder.lstrip("/") / level


def lines_of(file: Path) -> list[str]:
    """Return a system file's lines, or none if this system lacks it."""
    try:
        return file.read_text(errors="replace").splitlines()
    except OSError:
        return []
