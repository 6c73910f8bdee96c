"""Write and read the folder of a matrix of distances."""

import csv
from collections import Counter
from collections.abc import Sequence
from pathlib import Path, PurePath
from typing import NamedTuple

from fem_transport._arrays import Floats
from fem_transport._options.parameters import Parameters
from fem_transport._results.pictures.sheet import printable
from fem_transport._results.run import Run
from fem_transport._results.storage.archive import Arrays, Json, summary_of, write_arrays
from fem_transport._results.storage.folder import Folder, save_folder


class Matrix(NamedTuple):
    """A stored matrix of distances, as it is read back."""

    distances: Floats
    converged: bool
    identity: Json


def matrix_from(summary: Json, arrays: Arrays) -> Matrix:
    converged, identity = summary.get("converged", True), summary.get("identity", {})
    return Matrix(arrays["distances"], bool(converged), dict(identity))


def save_distances(
    folder: Folder,
    names: Sequence[str],
    distances: Floats,
    directed: Floats,
    *,
    converged: bool,
    parameters: Parameters,
    scale: float,
    run: Run,
    overwrite: bool = False,
    asymmetry: Json | None = None,
) -> None:
    """Save a matrix. Its rows are the first of `names`, and its columns are the last."""
    labels = _labels(names)
    rows, columns = labels[: len(distances)], labels[-distances.shape[1] :]

    def write(staging: Path) -> None:
        from fem_transport._results.pictures.heat_map import heat_map

        with (staging / "distances.csv").open("w", newline="", encoding="utf-8") as stream:
            table = csv.writer(stream)
            table.writerow(["", *map(_as_text, columns)])
            table.writerows(
                [_as_text(c), *row] for c, row in zip(rows, distances.tolist(), strict=True)
            )
        heat_map(rows, columns, distances, staging / "distances.png")
        write_arrays(staging, {"distances": distances, "directed": directed})

    summary = summary_of(
        "distances",
        parameters,
        scale,
        run,
        converged=converged,
        names=list(names),
        labels=labels,
        asymmetry=asymmetry,
    )
    run.on_root(lambda: save_folder(folder, summary, write, overwrite=overwrite))


def _labels(names: Sequence[str]) -> list[str]:
    """Keep as many folders of each name as tell them apart. A file given twice is numbered."""
    paths = [PurePath(printable(name)).parts for name in names]
    tails = Counter(parts[start:] for parts in set(paths) for start in range(len(parts)))
    labels, seen = [], Counter[str]()
    for parts in paths:
        depth = 1
        while depth < len(parts) and tails[parts[-depth:]] > 1:
            depth += 1
        label = str(PurePath(*parts[-depth:]))
        seen[label] += 1
        labels.append(label if seen[label] == 1 else f"{label} ({seen[label]})")
    return labels


def _as_text(label: str) -> str:
    """An apostrophe keeps a spreadsheet from running a name as a formula."""
    return f"'{label}" if label.lstrip().startswith(("=", "+", "-", "@")) else label
