"""Where the frames of a series wait until all of them are there."""

import math
import os
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fem_transport._io.atomic import writing
from fem_transport._io.large_arrays import large_array, release


class Spool:
    """Frames along the first axis, which come in any order."""

    def __init__(self, shape: tuple[int, ...], dtype: np.dtype[Any]) -> None:
        self._frames = large_array(shape, dtype)

    def put(self, place: int, frame: NDArray[Any]) -> None:
        self._frames[place] = frame
        release(self._frames)

    def flush(self) -> None:
        """Make what was put outlast the process, if this spool can."""

    def reaches(self, place: int) -> bool:
        """Whether an earlier run has left frames up to this one."""
        return False

    def frames(self) -> NDArray[Any]:
        return self._frames


class FileSpool(Spool):
    """Bare values in a file. They are written and not mapped, so that a full disk is an error."""

    def __init__(self, file: Path, shape: tuple[int, ...], dtype: np.dtype[Any]) -> None:
        self._file, self._shape, self._dtype = file, shape, dtype
        self._bytes = math.prod(shape[1:]) * dtype.itemsize

    def put(self, place: int, frame: NDArray[Any]) -> None:
        with writing(self._file), self._opened() as stream:
            stream.seek(place * self._bytes)
            stream.write(np.asarray(frame, self._dtype).tobytes())

    def flush(self) -> None:
        with writing(self._file), self._opened() as stream:
            os.fsync(stream.fileno())

    def reaches(self, place: int) -> bool:
        return self._file.exists() and self._file.stat().st_size >= (place + 1) * self._bytes

    def frames(self) -> NDArray[Any]:
        return np.asarray(np.memmap(self._file, self._dtype, "r", shape=self._shape))

    def _opened(self) -> Any:
        self._file.parent.mkdir(parents=True, exist_ok=True)
        return self._file.open("r+b" if self._file.exists() else "wb")
