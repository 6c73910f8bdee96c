"""Hold arrays that may be larger than memory."""

import math
import mmap
import shutil
import tempfile
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from fem_transport._fem.memory import memory_limit

_MOST_HELD = 2**24  # An array of up to this many bytes stays in memory.
_PIECE = 2**20  # This many bytes are copied at a time.


def large_array(shape: Sequence[int], dtype: DTypeLike) -> NDArray[Any]:
    """Make an empty array. A large one lies in a temporary file, if the disk has room for it."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    if size > _MOST_HELD and shutil.disk_usage(tempfile.gettempdir()).free > 2 * size:
        with tempfile.TemporaryFile() as file:
            try:
                return np.asarray(np.memmap(file, dtype, "w+", shape=tuple(shape)))
            except OSError as error:
                raise MemoryError from error  # The address space is limited, as by ulimit -v.
    if size > memory_limit():
        raise MemoryError
    return np.empty(shape, dtype)


def bytes_held(values: NDArray[Any]) -> int:
    """Return the memory that an array takes, which is none if it lies in a file."""
    return values.nbytes if _mapping(values) is None else 0


def read_array(stream: Any, shape: Sequence[int], dtype: DTypeLike, order: str) -> NDArray[Any]:
    """Read an array of bare values in the `order` "C" or "F", from where an open file stands.

    An input is never mapped, because saving it again would then crash the run that uses it.
    """
    values = large_array(shape if order == "C" else shape[::-1], dtype)
    flat = values.reshape(-1).view(np.uint8)
    for start in range(0, len(flat), _PIECE):
        piece = flat[start : start + _PIECE]
        if len(data := stream.read(len(piece))) < len(piece):
            raise EOFError("the file ends before its values do")
        piece[:] = np.frombuffer(data, np.uint8)
        release(values)
    return values if order == "C" else values.T


def detached(values: NDArray[Any]) -> NDArray[Any]:
    """Copy an array if it is mapped from a named file, which someone may save again."""
    if (owner := _mapping(values)) is None or owner.filename is None or not values.size:
        return values
    backwards = values.strides[-1] > values.strides[0]
    source = values.T if backwards else values
    copy = large_array(source.shape, source.dtype)
    step = max(_PIECE // source[:1].nbytes, 1)
    for start in range(0, len(source), step):
        copy[start : start + step] = source[start : start + step]
        release(copy)
        release(source)
    return copy.T if backwards else copy


def release(values: NDArray[Any]) -> None:
    """If an array lies in a file, give back the memory of what has been used. No value changes."""
    # The changes to a mapping of mode "c" exist in memory alone.
    if (owner := _mapping(values)) is not None and owner.mode != "c":
        owner.base.madvise(mmap.MADV_DONTNEED)


def _mapping(values: Any) -> Any:
    """Find the mapped array of which this one is a view, if there is one."""
    while isinstance(values, np.ndarray):
        if isinstance(values, np.memmap) and isinstance(values.base, mmap.mmap):
            return values
        values = values.base
    return None
