"""The options that say how a computation runs."""

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from fem_transport._errors import InputError, flag
from fem_transport._options.declaration import (
    Declared,
    count,
    file_name,
    option,
)

type Terms = Mapping[str, Callable[[Any], Any]]


def _mapping(name: str, value: object) -> Mapping[str, Any]:
    if not isinstance(value, Mapping) or not all(isinstance(key, str) for key in value):
        raise InputError(f"{flag(name)} must map names to values, as a dict does, not {value!r}.")
    return dict(value)


@dataclass(frozen=True)
class RunOptions(Declared):
    """What a result does not record among its parameters."""

    terms: Terms | None = option(
        None,
        "terms of the energy by name, each a function from a Step to a scalar UFL integrand; the "
        "names transport, source and viscous replace the built-in terms",
        _mapping,
        python_only=True,
    )
    coefficients: Mapping[str, Any] | None = option(
        None,
        "what the terms read as step.coefficients, by name: numbers, arrays, files or Functions",
        _mapping,
        python_only=True,
    )
    start: Any = option(
        None,
        "blend, which is the paper's cross-fade, or an earlier result to go on from",
        metavar="blend|FOLDER",
        automatic="the lowest of several",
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
