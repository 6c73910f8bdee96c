"""The two files that every result folder has: the summary and the arrays."""

import math
import zipfile
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fem_transport._model.parameters import Parameters
from fem_transport._record.run import Run
from fem_transport._store.folder import ARRAYS, SIGNATURE

FORMAT = 1


def summary_of(
    kind: str, parameters: Parameters, scale: float, run: Run, **entries: Any
) -> dict[str, Any]:
    """The entries that all kinds of result share, around those of one kind."""
    return _plain(
        {
            "format": FORMAT,
            "kind": kind,
            "parameters": {**run.options, **asdict(parameters), "scale": scale},
            "ranks": run.ranks,
            "time_groups": run.time_groups,
            "seconds": run.seconds,
            "versions": run.versions,
            **entries,
        }
    )


def write_arrays(folder: Path, arrays: dict[str, NDArray[Any]]) -> None:
    """Write the archive, signed, with the names of the files that are already beside it."""
    beside = [item.name.encode() for item in sorted(folder.iterdir())]
    with zipfile.ZipFile(folder / ARRAYS, "w") as archive:
        archive.comment = b"\n".join([SIGNATURE, *beside])
        for name, array in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, array, allow_pickle=False)


def _plain(value: Any) -> Any:
    """Strict JSON data, in which a number that is not finite is null."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
