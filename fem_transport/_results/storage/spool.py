"""The place where the frames of a series wait until all of them are there."""

import math
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from fem_transport._atomic import flush, writing
from fem_transport._io.large_arrays import large_array, release


class Spool:
    """An array whose frames, along the first axis, arrive in any order.

    With a `file`, the frames outlast the process. That file is written and not mapped, because a
    full disk must be an error and not a crash.
    """

    def __init__(self, shape: tuple[int, ...], dtype: np.dtype[Any], file: Path | None) -> None:
        self._shape, self._dtype = shape, dtype
        self._place = file or large_array(shape, dtype)
        self._frame_bytes = math.prod(shape[1:]) * dtype.itemsize

    def put(self, index: int, frame: NDArray[Any]) -> None:
        if isinstance(self._place, Path):
            with writing(self._place), _opened(self._place) as stream:
                stream.seek(index * self._frame_bytes)
                stream.write(np.asarray(frame, self._dtype).tobytes())
        else:
            self._place[index] = frame
            release(self._place)

    def flush(self) -> None:
        if isinstance(self._place, Path):
            with writing(self._place), _opened(self._place):
                flush(self._place)

    def reaches(self, index: int) -> bool:
        """Tell whether an earlier run has left a file that is long enough to hold this frame."""
        file, needed = self._place, (index + 1) * self._frame_bytes
        return isinstance(file, Path) and file.exists() and file.stat().st_size >= needed

    def frames(self) -> NDArray[Any]:
        if isinstance(self._place, Path):
            return np.asarray(np.memmap(self._place, self._dtype, "r", shape=self._shape))
        return self._place


def _opened(file: Path) -> BinaryIO:
    file.parent.mkdir(parents=True, exist_ok=True)
    return file.open("r+b" if file.exists() else "wb")
