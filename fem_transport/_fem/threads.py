"""Spread work over the machine's cores.

That pays for NumPy, SciPy, zlib and our compiled loops, which all release Python's lock.
"""

import functools
import math
import os
import sys
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor, wait
from pathlib import Path

from fem_transport._fem.control_groups import group_folders, lines_of

_NAME = "fem-transport"
_MOST_THREADS = 8  # Each holds temporary arrays, and more gain little.


def thread_count() -> int:
    """Return one under MPI, or else what the environment asks for, or the usable cores."""
    mpi = sys.modules.get("mpi4py.MPI")
    if mpi and mpi.Is_initialized() and not mpi.Is_finalized() and mpi.COMM_WORLD.size > 1:
        return 1
    if asked := _count(os.environ.get("FEM_TRANSPORT_THREADS", os.environ.get("OMP_NUM_THREADS"))):
        return asked
    granted = _count(os.environ.get("SLURM_CPUS_PER_TASK"))
    return min(filter(None, (bound_cores(), granted, _quota(), _MOST_THREADS)))


def bound_cores() -> int:
    """Count the cores that this process may run on."""
    return len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1


def in_threads[T, R](work: Callable[[T], R], items: Iterable[T]) -> list[R]:
    """Return the results of `work` in the order of the items. It must not call MPI or PETSc."""
    items = list(items)
    is_nested = threading.current_thread().name.startswith(_NAME)
    if len(items) < 2 or is_nested or (count := thread_count()) == 1:
        return [work(item) for item in items]
    futures = [_pool(count, os.getpid()).submit(work, item) for item in items]
    try:
        return [future.result() for future in futures]
    finally:
        # After an error, no thread may go on with the caller's arrays or files.
        wait([future for future in futures if not future.cancel()])


def _count(text: str | None) -> int:
    return int(text) if text and text.isdecimal() else 0


@functools.cache
def _quota(root: Path = Path("/")) -> int:
    """Return the cores whose time the control groups grant, or zero if they set no limit."""
    quotas = []
    for folder in group_folders("cpu", root):
        # Version 2 has both numbers in the first file, and version 1 a file for each.
        names = "cpu.max", "cpu.cfs_quota_us", "cpu.cfs_period_us"
        words = " ".join(line for name in names for line in lines_of(folder / name)).split()
        if len(words) == 2 and all(map(_count, words)):
            quotas.append(math.ceil(int(words[0]) / int(words[1])))
    return min(quotas, default=0)


@functools.cache
def _pool(count: int, process: int) -> ThreadPoolExecutor:
    """Return this process's pool. A forked process inherits no threads, so it needs its own."""
    return ThreadPoolExecutor(count, _NAME)
