"""Measure how well the frames that were left out are predicted."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fem_transport._errors import flag
from fem_transport._io.inputs.series import Series

_ALIKE = 0.02  # Ratios this close to one count as a draw.


class Score(NamedTuple):
    """A score holds sums of squared errors, over the values that all three frames have."""

    frame: int
    values: int
    predicted: float
    faded: float


def score(series: Series, index: int, predicted: NDArray[Any]) -> Score:
    """Compare the stored values that were predicted for a frame with the true ones."""
    before, truth, after = (replace(series.frame(index + i), full_range=1.0) for i in (-1, 0, 1))
    fade = (before.numbers() + after.numbers()) / 2
    # The cross-fade is rounded as the prediction was.
    guesses = replace(truth, values=predicted), truth.like(fade)
    errors = np.array([guess.numbers() for guess in guesses]) - truth.numbers()
    known = ~np.isnan(fade + errors.sum(axis=0))
    return Score(index, int(known.sum()), *(errors[:, known] ** 2).sum(axis=1).tolist())


def table(scores: Sequence[Score]) -> list[str]:
    """Make a table with a row for each frame and one for all, and say what it means."""
    total = Score(0, *(sum(each[column] for each in scores) for column in (1, 2, 3)))  # type: ignore[arg-type]
    lines = ["RMS error of the frames that were left out, in the input's units"]
    lines += [f"{'frame':>6}{'interpolate':>14}{'cross-fade':>14}{'ratio':>8}"]
    lines += [*(_row(str(each.frame), each) for each in scores), _row("all", total)]
    ratio = _ratio(total)
    if ratio < 1 - _ALIKE:
        return [*lines, f"On these frames the error is {1 - ratio:.0%} below a cross-fade's."]
    if ratio > 1 + _ALIKE:
        return [
            *lines,
            f"On these frames a cross-fade does better. A larger {flag('stiffness')} may help.",
        ]
    return [*lines, "On these frames a cross-fade does as well."]


def _row(name: str, sums: Score) -> str:
    predicted, faded = (math.sqrt(each / max(sums.values, 1)) for each in sums[2:])
    return f"{name:>6}{predicted:>14.4g}{faded:>14.4g}{_ratio(sums):>8.2f}"


def _ratio(sums: Score) -> float:
    if not sums.faded:
        return math.inf if sums.predicted else 1.0
    return math.sqrt(sums.predicted / sums.faded)
