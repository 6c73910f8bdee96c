"""An option is declared once, as a field of a dataclass, with its type, default, check and help.

The command line, the docstrings and docs/options.md come from these declarations.
"""

import math
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from numbers import Integral, Real
from types import NoneType, UnionType
from typing import Any, ClassVar, get_args

from fem_transport._errors import InputError, flag

type Check = Callable[
    [str, Any], Any
]  # A check takes an option's name and value, and returns the value as plain data.


@dataclass(frozen=True)
class Option:
    """An option is one thing that a user can choose, as a flag or as a keyword."""

    default: Any
    help: str
    check: Check | None = None  # A switch needs none, and neither does a list of `choices`.
    choices: tuple[str, ...] = ()  # These are the words that it takes.
    metavar: str | tuple[str, ...] | None = None
    automatic: str | None = None  # This describes a default that depends on the inputs.
    nargs: int | str | None = None
    repeated: bool = False  # The flag may be given several times, for a list.
    parse: Callable[[str], Any] | None = None  # By default this follows from the field's type.
    python_only: bool = False
    name: str = ""

    @property
    def flag(self) -> str:
        return self.name.replace("_", "-")

    @property
    def is_switch(self) -> bool:
        return self.parse is bool

    @property
    def keyword_default(self) -> Any:
        return None if self.automatic else self.default

    def checked(self, value: Any) -> Any:
        if value is None and self.default is None:
            return None
        if self.check is not None:
            return self.check(self.name, value)
        if self.choices:
            return choice(self.name, value, self.choices)
        return bool(value) if self.is_switch else value


def option(default: Any, help: str, check: Check | None = None, **more: Any) -> Any:
    """Declare a field. The arguments are those of `Option`."""
    return field(default=default, metadata={Option: Option(default, help, check, **more)})


class OptionGroup:
    """This is the base of a frozen dataclass whose fields are options. It checks their values."""

    _options: ClassVar[dict[str, Option]]

    def __init_subclass__(cls) -> None:
        cls._options = dict(getattr(cls, "_options", {}))
        for name, kind in cls.__annotations__.items():
            declared = getattr(cls, name).metadata[Option]
            declared = replace(declared, name=name, parse=declared.parse or _parser(kind))
            cls._options[name] = declared

    def __post_init__(self) -> None:
        for name, declared in self._options.items():
            object.__setattr__(self, name, declared.checked(getattr(self, name)))


def options_of(kind: type[OptionGroup]) -> dict[str, Option]:
    return dict(kind._options)


def chosen[T: OptionGroup](kind: type[T], values: Mapping[str, Any]) -> T:
    """Make a group of options from those of the `values` that belong to it."""
    return kind(**{name: values[name] for name in kind._options if name in values})


def _parser(kind: Any) -> type:
    kinds = set(get_args(kind)) - {NoneType} if isinstance(kind, UnionType) else {kind}
    return kinds.pop() if kinds in ({bool}, {int}, {float}) else str


def choice(option: str, value: Any, choices: tuple[str, ...]) -> str:
    """Check that an option's value is one of `choices`."""
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{flag(option)} must be one of {', '.join(choices)}, not {value!r}.")
    return value


def real(option: str, value: Any, *, zero_allowed: bool = False) -> float:
    """Check that an option's value is a finite positive number."""
    number = float(value) if isinstance(value, Real) and not isinstance(value, bool) else math.nan
    if not math.isfinite(number) or number < 0 or (number == 0 and not zero_allowed):
        wanted = "zero or positive" if zero_allowed else "positive"
        raise InputError(f"{flag(option)} must be a finite number, {wanted}, not {value!r}.")
    return number


def not_negative(option: str, value: Any) -> float:
    return real(option, value, zero_allowed=True)


def count(option: str, value: Any, most: float = math.inf) -> int:
    """Check that an option's value is a whole number from 1 to `most`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or not 1 <= int(value) <= most:
        wanted = "of at least 1" if most == math.inf else f"from 1 to the limit of {most}"
        raise InputError(f"{flag(option)} must be a whole number {wanted}, not {value!r}.")
    return int(value)


def file_name(option: str, value: Any) -> str:
    if not isinstance(value, str | os.PathLike):
        raise InputError(f"{flag(option)} must be the name of a file or folder, not {value!r}.")
    return os.fsdecode(value)
