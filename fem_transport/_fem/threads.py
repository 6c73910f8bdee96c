"""Spread work over the machine's cores.

That pays for NumPy, SciPy, zlib and our compiled loops, which all release Python's lock.
"""

import functools
import os
import sys
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor, wait

_NAME = "fem-transport"
_MOST_THREADS = 8  # Each holds temporary arrays, and more gain little.


def thread_count() -> int:
    """Return one under MPI, or else what the environment asks for, or the usable cores."""
    mpi = sys.modules.get("mpi4py.MPI")
    if mpi and mpi.Is_initialized() and not mpi.Is_finalized() and mpi.COMM_WORLD.size > 1:
        return 1
    asked = os.environ.get("FEM_TRANSPORT_THREADS", os.environ.get("OMP_NUM_THREADS", ""))
    if asked.isdecimal() and int(asked):
        return int(asked)
    cores = len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1
    return min(cores, _MOST_THREADS)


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


@functools.cache
def _pool(count: int, process: int) -> ThreadPoolExecutor:
    """Return this process's pool. A forked process inherits no threads, so it needs its own."""
    return ThreadPoolExecutor(count, _NAME)
