"""A result folder, read back."""

import os
from dataclasses import replace
from pathlib import Path

import numpy as np

from fem_transport._arrays import Floats
from fem_transport._errors import InputError, flag
from fem_transport._results.barycentre import Barycentre
from fem_transport._results.geodesic import Geodesic
from fem_transport._results.record import Record
from fem_transport._results.registration import Registration
from fem_transport._results.storage.archive import Arrays, Json, read_result
from fem_transport._results.storage.distances import Matrix, matrix_from
from fem_transport._results.storage.originals import read_originals
from fem_transport._results.storage.record import record_from
from fem_transport._results.storage.registration import read_warped


def load(folder: str | os.PathLike[str]) -> Geodesic | Barycentre | Floats:
    """Read a result folder. This starts no MPI, and needs none of the user's terms.

    Args:
        folder: written by a command, by `output=` or by a result's `save`.

    Returns:
        The geodesic, the registration, the barycentre or the matrix of distances that it holds.

    Raises:
        InputError: if the result is unfinished, damaged or of a newer format.
        OSError: if the folder is missing or cannot be read.

    >>> ft.geodesic(a, b, steps=2).save("morph")
    >>> ft.load("morph").images.shape
    (3, 9, 9)
    """
    content = read(folder)
    return content.distances if isinstance(content, Matrix) else wrapped(content, Path(folder))


def read(folder: str | os.PathLike[str]) -> Record | Matrix:
    def interpret(summary: Json, arrays: Arrays) -> Record | Matrix:
        return (matrix_from if summary.get("kind") == "distances" else record_from)(summary, arrays)

    content = read_result(folder, interpret)
    if isinstance(content, Matrix):
        return content
    return replace(content, originals=read_originals(content, Path(folder)))


def wrapped(record: Record, folder: Path) -> Geodesic | Barycentre:
    if record.is_registration:
        return Registration(record, read_warped(folder, record.placements[1].shape), is_warped=True)
    return Geodesic(record) if record.weights is None else Barycentre(record)


def load_path(folder: str | os.PathLike[str], index: int) -> Geodesic:
    """Return a folder's geodesic, or the path from its barycentre to the input `index`."""
    result = load(folder)
    if isinstance(result, np.ndarray):
        raise InputError(
            f"{folder} holds distances and no path: see distances.csv and distances.png there."
        )
    paths = result.paths if isinstance(result, Barycentre) else (result,)
    if not 0 <= index < len(paths):
        raise InputError(
            f"{flag('path')} must be from 0 to {len(paths) - 1} for {folder}, not {index}."
        )
    return paths[index]
