"""Declare what a user knows beyond the images: points that correspond, and pixels to ignore."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Number
from typing import Any

from fem_transport._errors import InputError, flag
from fem_transport._options.declaration import OptionGroup, option


def _two(name: str, value: Any) -> tuple[Any, ...]:
    if isinstance(value, str | os.PathLike) or not hasattr(value, "__len__") or len(value) != 2:
        raise InputError(f"{flag(name)} takes two lists of points, one for each image.")
    return tuple(value)


def _some(name: str, value: Any) -> tuple[Any, ...]:
    """Return the masks as a tuple. A list of numbers, or of rows, counts as one mask."""
    several = isinstance(value, list | tuple) and not any(
        isinstance(v, Number | list) for v in value
    )
    return tuple(value) if several else (value,)


@dataclass(frozen=True)
class MasksAndLandmarks(OptionGroup):
    """Each is given as files or as arrays, in the pixels of the inputs."""

    landmarks: Sequence[Any] | None = option(
        None,
        "along particles: two lists of points that correspond, in the first and last image",
        _two,
        metavar="FILE",
        nargs=2,
    )
    mask: Any = option(
        None,
        "along particles: ignore the pixels where this image is not zero; give one for all inputs, "
        "or one for each",
        _some,
        metavar="FILE",
        nargs="+",
    )
