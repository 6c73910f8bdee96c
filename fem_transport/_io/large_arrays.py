"""Arrays that may be larger than memory."""

import math
import mmap
import shutil
import tempfile
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from fem_transport._fem.memory import memory_limit

_MOST_HELD = 2**24  # An array of up to so many bytes stays in memory.


def large_array(shape: Sequence[int], dtype: DTypeLike) -> NDArray[Any]:
    """Make an empty array. A large one lies in a temporary file, if the disk has room for it."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    if size > _MOST_HELD and shutil.disk_usage(tempfile.gettempdir()).free > 2 * size:
        with tempfile.TemporaryFile() as file:
            return np.asarray(np.memmap(file, dtype, "w+", shape=tuple(shape)))
    if size > memory_limit():
        raise MemoryError
    return np.empty(shape, dtype)


def release(values: NDArray[Any]) -> None:
    """If an array lies in a file, give back the memory of what has been used. No value changes."""
    owner: Any = values
    while isinstance(owner, np.ndarray):
        if isinstance(owner, np.memmap) and owner.mode == "c":
            return  # Its changes exist in memory alone.
        if isinstance(owner, np.memmap) and isinstance(owner.base, mmap.mmap):
            return owner.base.madvise(mmap.MADV_DONTNEED)
        owner = owner.base
