"""The options of a run, and the table of all options. The command's help needs nothing more."""

import inspect
import os
import textwrap
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

from fem_transport._errors import InputError
from fem_transport._model.guides import Guides
from fem_transport._model.input_options import InputOptions
from fem_transport._model.options import Declared, Option, count, file_name, option, options_of
from fem_transport._model.parameters import Parameters
from fem_transport._solvers import METHODS

type Terms = Mapping[str, Callable[[Any], Any]]
type Keywords = Mapping[str, Any]
type Table = Mapping[str, Option]


def _mapping(flag: str, value: object) -> Mapping[str, Any]:
    if not isinstance(value, Mapping) or not all(isinstance(key, str) for key in value):
        raise InputError(f"--{flag} must map names to values, as a dict does, not {value!r}.")
    return dict(value)


@dataclass(frozen=True)
class RunOptions(Declared):
    """What a result does not record among its parameters."""

    terms: Terms | None = option(
        None,
        "further terms of the energy by name, each a function from a step (with u, grad_u and x, "
        "along the array's axes in domain units) to a scalar UFL integrand",
        _mapping,
        python_only=True,
    )
    output: str | os.PathLike[str] | None = option(
        None, "the folder for checkpoints and the result", file_name, metavar="DIR"
    )
    resume: bool = option(False, "go on from the folder's checkpoint, or take its finished result")
    overwrite: bool = option(False, "replace a result in the folder")
    quiet: bool = option(False, "show no progress and no summary; notes and warnings remain")
    time_groups: int | None = option(
        None,
        "split N ranks into T in time by N/T in space",
        count,
        metavar="T",
        automatic="the fastest",
    )
    petsc_options: Mapping[str, Any] | None = option(
        None, "PETSc's options, for this call only", _mapping, python_only=True
    )
    comm: Any = option(None, "an mpi4py communicator", automatic="all ranks", python_only=True)


GROUPS: dict[str, Table] = {
    "model and solver": options_of(Parameters)
    | {"method": replace(options_of(Parameters)["method"], choices=tuple(METHODS))},
    "inputs": options_of(InputOptions) | options_of(Guides),
    "running": options_of(RunOptions),
}
OPTIONS: Table = {name: each for group in GROUPS.values() for name, each in group.items()}
# Landmarks join two images.
COLLECTION_OPTIONS: Table = {name: each for name, each in OPTIONS.items() if name != "landmarks"}


def default_text(option: Option) -> str:
    """What holds unless the option is given, or nothing if that is plain."""
    if option.automatic or option.default is None or option.default is False:
        return option.automatic or ""
    return f"{option.default:g}" if isinstance(option.default, float) else str(option.default)


def documented[F: Callable[..., Any]](options: Table) -> Callable[[F], F]:
    """Puts a line for each of a function's options in the place of {options} in its docstring."""

    def line(option: Option) -> str:
        words = f": {', '.join(map(repr, option.choices))}" if option.choices else ""
        default = f" (default: {text})" if (text := default_text(option)) else ""
        text = f"{option.name}: {option.help}{words * (option.metavar is None)}{default}."
        return textwrap.fill(text, 92, initial_indent=" " * 4, subsequent_indent=" " * 8)

    def decorate(function: F) -> F:
        lines = "\n".join(map(line, options.values())).lstrip()
        function.__doc__ = inspect.cleandoc(function.__doc__ or "").replace("{options}", lines)
        return function

    return decorate
