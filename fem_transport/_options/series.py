"""Declare the options that say which frames of a series are wanted."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

from fem_transport._errors import InputError, flag
from fem_transport._options.declaration import OptionGroup, count, option, real

MOST_FRAMES = 1_000_000
_AXES = {"time": "T", **dict.fromkeys(("slice", "slices", "depth"), "Z")}


def _between(name: str, value: object) -> int:
    return count(name, value, MOST_FRAMES)


def _times(name: str, value: Any) -> tuple[float, ...]:
    try:
        times = [value] if isinstance(value, Real) else list(value)
    except TypeError:
        times = []
    if not times or not all(isinstance(time, Real) and math.isfinite(time) for time in times):
        raise InputError(f"{flag(name)} must be one or more finite numbers, not {value!r}.")
    return tuple(map(float, times))


def _axis(name: str, value: object) -> int | str:
    word = str(value).strip().lower()
    if isinstance(value, str | Integral) and word.removeprefix("-").isdecimal():
        return int(word)
    if (letter := _AXES.get(word, word.upper())) not in ("T", "X", "Y", "Z"):
        raise InputError(f"{flag(name)} must be a number from 0, or t, z, y or x, not {value!r}.")
    return letter


def _rate(name: str, value: object) -> float:
    if not 0.01 <= (rate := real(name, value)) <= 1000:
        raise InputError(f"{flag(name)} must be from 0.01 to 1000, not {rate:g}.")
    return rate


@dataclass(frozen=True)
class SeriesOptions(OptionGroup):
    """These options say which frames are wanted. Input i is at time i."""

    between: int | None = option(
        None, "put this many new frames between each two given ones", _between, metavar="N"
    )
    times: Sequence[float] | None = option(
        None,
        "make the frames at these times, where input i is at time i",
        _times,
        metavar="T",
        nargs="+",
        parse=float,
    )
    axis: int | str | None = option(
        None,
        "the axis of a stack along which its frames lie: a number from 0, or t, z, y or x",
        _axis,
        metavar="AXIS",
        automatic="time, or else the slices",
    )
    check: bool = option(
        False, "leave every second frame out, predict it, and print the error beside a cross-fade's"
    )
    labels: bool = option(False, "treat the frames as label maps, and never mix their values")
    cuts: str = option(
        "fade",
        "what to put between two frames that have too little in common, as at a cut in a film",
        choices=("fade", "hold", "morph"),
    )
    fps: float | None = option(
        None,
        "the number of frames a second in a movie",
        _rate,
        automatic="the input's own timing, or else 10",
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.between is not None and self.times is not None:
            raise InputError(f"Give either {flag('between')} or {flag('times')}, not both.")
        if self.labels and self.check:
            raise InputError(
                f"{flag('check', True)} measures differences of values, which mean nothing for "
                f"{flag('labels', True)}. Leave one of them out."
            )
        if self.between is None and self.times is None and not self.check:
            raise InputError(
                f"Say which frames are wanted, with {flag('between', 'N')} or "
                f"{flag('times', 'T')}, or give {flag('check', True)}."
            )
