"""Declare the options that say how inputs are read and brought to one domain."""

import math
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

from fem_transport._errors import InputError, flag
from fem_transport._options.declaration import OptionGroup, choice, file_name, option, real

LAST_AXES = ("colour", "channels", "space")
LARGEST_SIZE = 32769


def _size(name: str, value: object) -> int | str:
    if isinstance(value, str) and value == "full":
        return value
    if isinstance(value, str) and re.fullmatch(r"\+?[0-9]{1,18}", value):
        value = int(value)
    if not isinstance(value, Integral) or not 2 <= int(value) <= LARGEST_SIZE:
        raise InputError(
            f"{flag(name)} must be full, or a whole number from 2 to the limit of {LARGEST_SIZE}, "
            f"not {value!r}."
        )
    return int(value)


def _finite(name: str, value: object) -> float:
    if not isinstance(value, Real) or not math.isfinite(value):
        raise InputError(f"{flag(name)} must be a finite number, not {value!r}.")
    return float(value)


def _window(name: str, value: object) -> tuple[float, float]:
    ends = list(value) if isinstance(value, Iterable) else []
    if len(ends) == 2 and all(isinstance(end, Real) for end in ends):
        low, high = map(float, ends)
        if -math.inf < low < high:
            return low, high
    raise InputError(
        f"{flag(name)} must be two numbers, a finite one and a larger one, not {value!r}."
    )


def _slices(name: str, value: object) -> tuple[int, int] | tuple[tuple[int, int], ...]:
    planes = _planes(name, value)
    if len(dict(planes)) < len(planes):
        raise InputError(f"{flag(name)} is given twice for one axis. Give it once for each.")
    return planes[0] if len(planes) == 1 else planes


def _planes(name: str, value: object) -> tuple[tuple[int, int], ...]:
    if (
        isinstance(value, tuple | list)
        and value
        and (":" in str(value[0]) or isinstance(value[0], tuple | list))
    ):
        return tuple(_plane(name, each) for each in value)
    return (_plane(name, value),)


def _plane(name: str, value: object) -> tuple[int, int]:
    text = ":".join(map(str, value)) if isinstance(value, tuple | list) else str(value)
    if not (match := re.fullmatch(r"\s*([0-9]{1,2})\s*:\s*(-?[0-9]{1,18})\s*", text)):
        raise InputError(
            f"{flag(name)} must be AXIS:INDEX, both counted from 0, such as 2:40, not {value!r}."
        )
    return int(match[1]), int(match[2])


def _last_axis(name: str, value: object) -> str:
    return choice(name, "colour" if str(value) == "color" else value, LAST_AXES)


@dataclass(frozen=True)
class InputOptions(OptionGroup):
    """These options say how inputs are read. They are plain data, which a summary records."""

    size: int | str | None = option(
        None,
        "the number of nodes on the longest side of the solve's grid",
        _size,
        choices=("full",),
        metavar="N|full",
        automatic="the inputs' size, up to 257, or 65 in 3-D; full for material",
    )
    scale: float | None = option(
        None,
        "divide all inputs by this value for the solve; results keep the inputs' units",
        real,
        metavar="S",
        automatic="their largest value",
    )
    fit: str | None = option(
        None,
        "how to bring inputs of different aspect ratios to one shape",
        choices=("pad", "crop", "stretch"),
    )
    grey: bool = option(False, "turn colour to grey")
    invert: bool = option(False, "treat dark pixels as mass, and not bright ones")
    clip_negative: bool = option(False, "set negative values to zero")
    nan: float | None = option(
        None, "replace NaN and missing values by this value", _finite, metavar="VALUE"
    )
    slice: str | tuple[int, int] | Sequence[str | tuple[int, int]] | None = option(
        None,
        "take one plane of each volume, counted from 0; give it once for each axis to cut",
        _slices,
        metavar="AXIS:INDEX",
        repeated=True,
    )
    mesh: str | os.PathLike[str] | None = option(
        None, "solve on this mesh (.msh or .xdmf)", file_name, metavar="FILE"
    )
    last_axis: str | None = option(
        None,
        "what the last axis of an array holds",
        _last_axis,
        choices=LAST_AXES,
        automatic="colour if its length is 3 or 4",
    )
    window: tuple[float, float] | None = option(
        None,
        "clip the values to this range, in the inputs' units; its lower end has no mass",
        _window,
        metavar=("LOW", "HIGH"),
        nargs=2,
        parse=float,
    )

    @property
    def planes(self) -> Sequence[tuple[int, int]]:
        """The axis and the index of each `--slice`."""
        return () if self.slice is None else _planes("slice", self.slice)

    @property
    def zero(self) -> float:
        """The value that has no mass, in the units of the results."""
        return zero_of(vars(self))


def zero_of(options: Mapping[str, Any]) -> float:
    """Compute `InputOptions.zero` from the options as a result records them."""
    window = options.get("window")
    zero = window[0] if window and not options.get("invert") else 0.0
    return float(options.get("zero", zero))  # A registration records its own.
