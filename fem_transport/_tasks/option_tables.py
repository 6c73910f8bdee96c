"""Gather all options in one table, which is all that the command's help needs."""

import inspect
import textwrap
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

from fem_transport._options.declaration import (
    Option,
    options_of,
)
from fem_transport._options.inputs import InputOptions
from fem_transport._options.masks_and_landmarks import MasksAndLandmarks
from fem_transport._options.parameters import Parameters
from fem_transport._options.running import RunOptions
from fem_transport._solvers import METHODS

type Keywords = Mapping[str, Any]
type Table = Mapping[str, Option]


GROUPS: dict[str, Table] = {
    "model and solver": options_of(Parameters)
    | {"method": replace(options_of(Parameters)["method"], choices=tuple(METHODS))},
    "inputs": options_of(InputOptions) | options_of(MasksAndLandmarks),
    "running": options_of(RunOptions),
}
OPTIONS: Table = {name: each for group in GROUPS.values() for name, each in group.items()}
# Landmarks join two images.
COLLECTION_OPTIONS: Table = {name: each for name, each in OPTIONS.items() if name != "landmarks"}


def default_text(option: Option) -> str:
    """Describe an option's default for its help. A default of None or False gets no text."""
    if option.automatic or option.default is None or option.default is False:
        return option.automatic or ""
    return f"{option.default:g}" if isinstance(option.default, float) else str(option.default)


def documented[F: Callable[..., Any]](options: Table) -> Callable[[F], F]:
    """Replace {options} in a function's docstring by a line for each of these options."""

    def line(option: Option) -> str:
        words = f": {', '.join(map(repr, option.choices))}" if option.choices else ""
        default = f" (default: {text})" if (text := default_text(option)) else ""
        text = f"{option.name}: {option.help}{words * (option.metavar is None)}{default}."
        return "    " + "\n        ".join(textwrap.wrap(text, 84, break_on_hyphens=False))

    def decorate(function: F) -> F:
        lines = "\n".join(map(line, options.values())).lstrip()
        function.__doc__ = inspect.cleandoc(function.__doc__ or "").replace("{options}", lines)
        return function

    return decorate
