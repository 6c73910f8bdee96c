"""The options of `register` and `interpolate`, which choose the model's parameters themselves."""

from collections.abc import Iterable
from dataclasses import dataclass
from numbers import Integral
from typing import Any

from fem_transport._errors import InputError, flag
from fem_transport._options.declaration import OptionGroup, option, real


def _stiffness(name: str, value: object) -> float:
    if not 1e-3 <= (factor := real(name, value)) <= 1e6:
        raise InputError(f"{flag(name)} must be from 0.001 to 1e6, not {value!r}.")
    return factor


def _index(name: str, value: object) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < 0:
        raise InputError(f"{flag(name)} must be a whole number, counted from 0, not {value!r}.")
    return int(value)


def _sides(name: str, value: Any) -> tuple[float, ...]:
    if isinstance(value, str) or not isinstance(value, Iterable):
        raise InputError(f"{flag(name)} takes one length for each axis, not {value!r}.")
    return tuple(real(name, side) for side in value)


@dataclass(frozen=True)
class MatchingOptions(OptionGroup):
    """All that a user can say about the motion."""

    stiffness: float = option(
        1.0,
        "larger gives smoother motion, and smaller a closer fit; try 4 or 0.25",
        _stiffness,
        metavar="S",
    )
    model: str = option(
        "metamorphosis",
        "metamorphosis matches what the images show; transport conserves their mass",
        choices=("metamorphosis", "transport"),
    )

    @property
    def carries_mass(self) -> bool:
        return self.model == "transport"


@dataclass(frozen=True)
class PairOptions(OptionGroup):
    """What a user can say about the two images that are registered."""

    channel: int | None = option(
        None, "match only this channel, counted from 0", _index, metavar="N"
    )
    spacing: tuple[float, ...] | None = option(
        None,
        "a pixel's side along each axis of the array, in mm, for inputs that do not state it",
        _sides,
        metavar="S",
        nargs="+",
        parse=float,
    )
