"""The options that say how inputs are read and brought to one domain, checked once."""

import math
import os
import re
from dataclasses import dataclass
from numbers import Integral, Real

from fem_transport._errors import InputError
from fem_transport._model.parameters import choice, real

FITS = ("pad", "crop", "stretch")
LAST_AXES = ("colour", "space")
LARGEST_SIZE = 32769


@dataclass(frozen=True)
class InputOptions:
    """The fields are the command line's options, as plain Python values."""

    size: int | str | None = None
    scale: float | None = None
    fit: str | None = None
    grey: bool = False
    invert: bool = False
    clip_negative: bool = False
    nan: float | None = None
    slice: str | tuple[int, int] | None = None
    mesh: str | os.PathLike[str] | None = None
    last_axis: str | None = None

    def __post_init__(self) -> None:
        checks = {
            "size": _size,
            "scale": lambda value: real("scale", value),
            "fit": lambda value: choice("fit", value, FITS),
            "nan": _nan,
            "slice": _slice,
            "mesh": _mesh,
            "last_axis": _last_axis,
        }
        for field, check in checks.items():
            if (value := getattr(self, field)) is not None:
                object.__setattr__(self, field, check(value))
        for field in ("grey", "invert", "clip_negative"):
            object.__setattr__(self, field, bool(getattr(self, field)))

    @property
    def plane(self) -> tuple[int, int] | None:
        """The axis and the index of `--slice`."""
        return None if self.slice is None else _slice(self.slice)


def _size(value: object) -> int | str:
    if isinstance(value, str) and value == "full":
        return value
    if isinstance(value, str) and re.fullmatch(r"[0-9]{1,18}", value):
        value = int(value)
    if not isinstance(value, Integral) or not 2 <= int(value) <= LARGEST_SIZE:
        raise InputError(
            f"--size must be full, or a whole number from 2 to the limit of {LARGEST_SIZE}, "
            f"not {value!r}."
        )
    return int(value)


def _nan(value: object) -> float:
    if not isinstance(value, Real) or not math.isfinite(value):
        raise InputError(f"--nan must be a finite number, not {value!r}.")
    return float(value)


def _slice(value: object) -> tuple[int, int]:
    text = ":".join(map(str, value)) if isinstance(value, tuple | list) else str(value)
    if not (match := re.fullmatch(r"\s*([0-9]{1,2})\s*:\s*(-?[0-9]{1,18})\s*", text)):
        raise InputError(
            f"--slice must be AXIS:INDEX, both counted from 0, such as 2:40, not {value!r}."
        )
    return int(match[1]), int(match[2])


def _mesh(value: object) -> str:
    if not isinstance(value, str | os.PathLike):
        raise InputError(f"--mesh must be the name of a Gmsh or XDMF file, not {value!r}.")
    return os.fsdecode(value)


def _last_axis(value: object) -> str:
    return choice("last-axis", "colour" if str(value) == "color" else value, LAST_AXES)
