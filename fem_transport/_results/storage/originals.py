"""The file in which a result folder keeps its inputs at their own size."""

import zipfile
from pathlib import Path

import numpy as np

from fem_transport._errors import InputError
from fem_transport._io.inputs.originals import Original
from fem_transport._results.record import Record
from fem_transport._results.storage.folder import ORIGINALS, locate


def write_originals(record: Record, folder: Path) -> None:
    """Input i has the mass `input_i / divisors[i]`."""
    if record.originals:
        arrays: dict = {f"input_{i}": each.stored for i, each in enumerate(record.originals)}
        np.savez(folder / ORIGINALS, divisors=[each.divisor for each in record.originals], **arrays)


def read_originals(record: Record, folder: Path) -> tuple[Original, ...]:
    """Only sharp frames depend on this file, so a result opens without it."""
    if not (file := locate(folder, ORIGINALS)).exists():
        return ()
    try:
        with np.load(file, allow_pickle=False) as arrays:
            found = [Original(arrays[f"input_{i}"], x) for i, x in enumerate(arrays["divisors"])]
        if len(found) != len(record.placements):
            raise ValueError("it holds another number of inputs")
        if {each.stored.ndim for each in found} != {record.domain.dimension + 1}:
            raise ValueError("its inputs have another dimension")
    except (EOFError, KeyError, TypeError, ValueError, zipfile.BadZipFile) as error:
        raise InputError(f"{file} is damaged ({error}). The result opens without it.") from error
    return tuple(found)
