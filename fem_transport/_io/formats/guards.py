"""Refuse damaged or huge files with one clear message."""

import contextlib
import logging
import math
import os
import re
import stat
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path

from fem_transport._errors import InputError
from fem_transport._io.picture import dimensions

MOST_PIXELS = 175_000_000
MOST_VOXELS = 1024**3
# Old files have no preamble, and start with an element of group 2 or 8.
DICOM_SIGNATURE = rb".{128}DICM|[\x02\x08]\0[\0-\x20]\0"
_LOGGERS = ("PIL", "imagecodecs", "imageio_ffmpeg", "nibabel.global", "pydicom", "tifffile")


def check_pixels(name: str, shape: Sequence[int]) -> None:
    """Refuse a size that a header announces, before anything is decoded."""
    shape = [int(side) for side in shape]
    flat = sum(side > 1 for side in shape) < 3
    most, unit = (MOST_PIXELS, "pixels") if flat else (MOST_VOXELS, "voxels")
    if math.prod(shape) > most:
        raise InputError(
            f"{name} is too large: it has {dimensions(shape)} {unit}, and the limit is {most:,}. "
            "Reduce or crop it first."
        )


class _Complaints(logging.Filter):
    """This filter silences a library's log, and keeps its errors."""

    def __init__(self) -> None:
        super().__init__()
        self.errors: list[str] = []

    def filter(self, record: logging.LogRecord) -> bool:
        # tifffile only logs that a stack is cut off, and goes on with the pages that it found.
        if record.name == "tifffile" and record.levelno >= logging.ERROR:
            self.errors.append(record.getMessage())
        return False


@contextlib.contextmanager
def decoding(name: str, kind: str) -> Iterator[None]:
    """Silence the libraries, and turn whatever they raise on a bad file into a refusal."""
    complaints = _Complaints()
    try:
        with contextlib.ExitStack() as stack:
            stack.enter_context(warnings.catch_warnings(action="ignore"))
            for logger in map(logging.getLogger, _LOGGERS):
                logger.addFilter(complaints)
                stack.callback(logger.removeFilter, complaints)
            yield
        if complaints.errors:
            raise ValueError(complaints.errors[0])
    except (InputError, ImportError, PermissionError):
        raise
    except MemoryError:
        raise InputError(f"{name} is too large for this job's memory and $TMPDIR.") from None
    except Exception as error:  # Decoders raise every kind of exception.
        detail = " ".join(str(error).split())[:200].rstrip(".") or type(error).__name__
        raise InputError(
            f"{name} cannot be read as {kind}: it is cut off, damaged or of an unsupported "
            f"kind ({detail})."
        ) from None


@contextlib.contextmanager
def unchanged(names: Sequence[str | os.PathLike[str]]) -> Iterator[None]:
    """Refuse files that change during the block, since what was read may be of two versions."""

    def state(name: str | os.PathLike[str]) -> object:
        with contextlib.suppress(OSError):
            found = os.stat(name)
            return stat.S_ISREG(found.st_mode) and (found.st_ino, found.st_size, found.st_mtime_ns)
        return None

    before = list(map(state, names))
    try:
        yield
    finally:
        for name, earlier in zip(names, before, strict=True):
            if state(name) != earlier:
                raise InputError(f"{name} has changed while it was being read. Run again.")


def head(name: str | os.PathLike[str], count: int = 1024) -> bytes:
    """Read the first bytes of a file, which tell its format."""
    try:
        if os.path.exists(name) and not os.path.isfile(name):
            raise InputError(f"{name} is not a regular file.")
        with open(name, "rb") as file:
            start = file.read(count)
    except FileNotFoundError:
        raise FileNotFoundError(f"{name} does not exist: no such file or folder.") from None
    except OSError as error:
        raise type(error)(f"{name} cannot be read: {error.strerror}.") from None
    if not start:
        raise InputError(f"{name} is an empty file.")
    return start


def is_dicom(file: Path) -> bool:
    return file.stat().st_size > 0 and bool(re.match(DICOM_SIGNATURE, head(file), re.DOTALL))
