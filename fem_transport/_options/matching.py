"""The options of `register` and `interpolate`, which choose the model's parameters themselves."""

from dataclasses import dataclass

from fem_transport._errors import InputError, flag
from fem_transport._options.declaration import Declared, option, real


def _stiffness(name: str, value: object) -> float:
    if not 1e-3 <= (factor := real(name, value)) <= 1e6:
        raise InputError(f"{flag(name)} must be from 0.001 to 1e6, not {value!r}.")
    return factor


@dataclass(frozen=True)
class MatchingOptions(Declared):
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
