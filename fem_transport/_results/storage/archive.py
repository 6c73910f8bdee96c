"""Write and read the two files that every result folder has: the summary and the arrays."""

import io
import json
import math
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from tokenize import TokenError
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fem_transport._errors import InputError, flag
from fem_transport._options.parameters import Parameters
from fem_transport._results.run import Run
from fem_transport._results.storage.folder import (
    ARRAYS,
    CHECKPOINT,
    SIGNATURE,
    SUMMARY,
    Folder,
    locate,
)

type Json = dict[str, Any]
type Arrays = dict[str, NDArray[Any]]

FORMATS = (1, 2, 3)  # A result is written in the first format that can hold it.
RUN_ENTRIES = ("ranks", "time_groups", "seconds", "versions", "identity")
_DAMAGE = (
    *(ValueError, TypeError, LookupError, AttributeError, ArithmeticError, RuntimeError),
    *(EOFError, FileNotFoundError, zipfile.BadZipFile, zlib.error, TokenError),
)


def summary_of(kind: str, parameters: Parameters, scale: float, run: Run, **entries: Any) -> Json:
    """Add the entries that all kinds of result share to those of one kind."""
    return _plain(
        {
            "format": FORMATS[0],
            "kind": kind,
            "parameters": {**run.options, **asdict(parameters), "scale": scale},
            **{key: getattr(run, key) for key in RUN_ENTRIES},
            **entries,
            # An older reader must not take another source for the quadratic one.
            **({} if parameters.source == "quadratic" else {"format": 3}),
        }
    )


def write_arrays(folder: Path, arrays: Arrays) -> None:
    """Write the archive, when all other files are there."""
    with signed_archive(folder) as archive:
        add_arrays(archive, arrays.items())


@contextmanager
def signed_archive(folder: Path) -> Iterator[zipfile.ZipFile]:
    """Open the archive. It is signed with the names of the files that are beside it at the end."""
    with zipfile.ZipFile(folder / ARRAYS, "w") as archive:
        yield archive
        beside = [item.name.encode() for item in sorted(folder.iterdir()) if item.name != ARRAYS]
        archive.comment = b"\n".join([SIGNATURE, *beside])


class GrowingArray:
    """This is an array of floats in an archive, which is filled in piece by piece.

    `zipfile` writes one member after another. This one has its room set aside, so several can grow
    at the same time.
    """

    def __init__(self, archive: zipfile.ZipFile, name: str, shape: tuple[int, ...]) -> None:
        header, self._info = io.BytesIO(), zipfile.ZipInfo(f"{name}.npy")
        facts = {"descr": np.dtype(float).str, "fortran_order": False, "shape": shape}
        np.lib.format.write_array_header_1_0(header, facts)
        info, size = self._info, header.tell() + 8 * math.prod(shape)
        info.file_size, info.compress_size, info.CRC = size, size, 0
        info.header_offset, info.external_attr = archive.start_dir, 0o600 << 16
        assert archive.fp is not None
        self._file, self._at = archive.fp, archive.start_dir + len(info.FileHeader(zip64=True))
        self._end = archive.start_dir = self._at + size
        archive.filelist.append(info)
        self._write(header.getvalue())

    def extend(self, values: NDArray[Any]) -> None:
        """Add the next values."""
        self._write(np.ascontiguousarray(values, float).data.cast("B"))
        if self._at == self._end:
            self._file.seek(self._info.header_offset)
            self._file.write(self._info.FileHeader(zip64=True))

    def _write(self, data: bytes | memoryview) -> None:
        self._file.seek(self._at)
        self._at += self._file.write(data)
        self._info.CRC = zlib.crc32(data, self._info.CRC)


def add_arrays(archive: zipfile.ZipFile, arrays: Iterable[tuple[str, NDArray[Any]]]) -> None:
    """Add named arrays one at a time, in the form that `numpy.load` reads."""
    for name, array in arrays:
        with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
            np.save(member, array, allow_pickle=False)


def read_result[T](folder: Folder, interpret: Callable[[Json, Arrays], T]) -> T:
    """Read the two files, and return what `interpret` makes of them. Nothing is unpickled."""
    path = Path(folder)
    _require_summary(path)
    file = SUMMARY
    try:
        summary = json.loads(locate(path, SUMMARY).read_bytes())
        if (version := summary["format"]) in FORMATS:
            file = ARRAYS
            arrays = _read_arrays(locate(path, ARRAYS))
            file = f"{SUMMARY} with {ARRAYS}"
            return interpret(summary, arrays)
    except _DAMAGE as error:
        cause = f"{error} is missing" if isinstance(error, KeyError) else str(error).rstrip(".")
        raise InputError(f"The result in {path} is damaged ({file}: {cause}).") from error
    raise InputError(
        f"The result in {path} has format {version!r}, and this version of fem-transport reads "
        f"formats up to {FORMATS[-1]}. A newer version may read it."
    )


def _require_summary(path: Path) -> None:
    if not path.exists():
        raise FileNotFoundError(f"There is no result folder {path}.")
    if not path.is_dir():
        raise InputError(f"{path} is a file. Give the result's folder, which holds {SUMMARY}.")
    if not locate(path, SUMMARY).exists():
        advice = (
            f" Its run was interrupted: repeat it with {flag('resume', True)}."
            * (path / CHECKPOINT).exists()
        )
        raise InputError(f"{path} holds no complete result: it has no {SUMMARY}.{advice}")


def _read_arrays(file: Path) -> Arrays:
    arrays = {}
    with zipfile.ZipFile(file) as archive:
        for name in archive.namelist():
            with archive.open(name) as member:
                try:
                    array = np.lib.format.read_array(member, allow_pickle=False)
                except MemoryError as error:
                    raise ValueError(f"{name} claims more than the memory holds") from error
            if array.dtype.kind not in "fiu" or not np.isfinite(array).all():
                raise ValueError(f"{name} holds something other than finite numbers")
            arrays[name.removesuffix(".npy")] = array
    return arrays


def _plain(value: Any) -> Any:
    """Convert to strict JSON data, in which a number that is not finite is null."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
