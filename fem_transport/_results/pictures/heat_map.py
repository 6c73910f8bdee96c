"""A matrix of distances as a picture."""

import warnings
from pathlib import Path

import matplotlib
import numpy as np
from matplotlib.figure import Figure

from fem_transport._arrays import Floats

_LONGEST_LABEL = 32
_MOST_LABELS = 60
_MOST_WITH_NUMBERS = 12


def heat_map(rows: list[str], columns: list[str], distances: Floats, file: Path) -> None:
    """Draw the matrix. Labels are plain text, whatever dollars or backslashes they hold."""
    count = max(distances.shape)
    side = min(3 + 0.45 * count, 12)
    largest = distances.max() or 1.0
    plain_text = matplotlib.rc_context({"text.parse_math": False, "text.usetex": False})
    with plain_text, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support")
        figure = Figure(figsize=(side + 1, side))
        axes = figure.subplots()
        figure.colorbar(
            axes.imshow(distances, vmin=0, vmax=largest, aspect="auto"), label="distance"
        )
        axes.set_xticks(*_ticks(columns), rotation=45, ha="right", rotation_mode="anchor")
        axes.set_yticks(*_ticks(rows))
        if count <= _MOST_WITH_NUMBERS:
            for (row, column), value in np.ndenumerate(distances):
                ink = "black" if value > 0.6 * largest else "white"
                axes.text(column, row, f"{value:.3g}", ha="center", va="center", c=ink, size=8)
        figure.savefig(file, dpi=110, bbox_inches="tight")


def _ticks(labels: list[str]) -> tuple[range, list[str]]:
    ticks = range(0, len(labels), -(-len(labels) // _MOST_LABELS))
    return ticks, [_shortened(labels[tick]) for tick in ticks]


def _shortened(label: str) -> str:
    half = _LONGEST_LABEL // 2
    return label if len(label) <= _LONGEST_LABEL else f"{label[:half]}…{label[-half:]}"
