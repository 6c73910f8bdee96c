"""Refuse a run that cannot fit in memory, before it allocates."""

import os
from pathlib import Path

from fem_transport._domain import Domain, Grid
from fem_transport._errors import InputError

_CGROUP_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def check_memory(domain: Domain, channels: int, steps: int, share: float) -> None:
    """For the machine of rank 0, which has this `share` of the ranks and gathers the result."""
    d = domain.dimension
    # Bytes a node. The counts of arrays are rounded up from measured peaks.
    solver = steps * 8 * (14 * channels + 6 * d) + 400 * d**2
    if not isinstance(domain, Grid):
        solver += steps * 2500  # a Cholesky factor for each step
    result = steps * 8 * 2 * (2 * channels + d)
    needed = domain.node_count * (solver * share + result)
    if needed > (available := _machine_memory()):
        raise InputError(
            f"{steps} steps on {domain.node_count} nodes need about {needed / 2**30:.3g} GiB of "
            f"memory, and this machine has {available / 2**30:.3g} GiB. Lower --size or --steps, "
            "or spread the ranks over more machines."
        )


def _machine_memory() -> int:
    limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    for path in map(Path, _CGROUP_LIMITS):
        if os.access(path, os.R_OK) and (text := path.read_text().strip()).isdigit():
            limits.append(int(text))
    return min(limits)
