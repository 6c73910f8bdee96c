"""Declare the options that say how a computation runs."""

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from fem_transport._errors import InputError, flag
from fem_transport._options.declaration import (
    OptionGroup,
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
class RunOptions(OptionGroup):
    """A result does not record these options among its parameters."""

    terms: Terms | None = option(
        None,
        "terms of the energy by name, each a function from a Step to a scalar UFL integrand; the "
        "names transport, source and viscous replace the built-in terms",
        _mapping,
        python_only=True,
    )
    coefficients: Mapping[str, Any] | None = option(
        None,
        "the values that terms read as step.coefficients, by name; each is a number, an array, a "
        "file or a DOLFINx Function",
        _mapping,
        python_only=True,
    )
    start: Any = option(
        None,
        "the first guess: blend is the paper's cross-fade, and a folder is an earlier result",
        metavar="blend|FOLDER",
        automatic="the best of several guesses",
    )
    output: str | os.PathLike[str] | None = option(
        None, "the folder for checkpoints and the result", file_name, metavar="DIR"
    )
    resume: bool = option(
        False, "go on from the folder's checkpoint, or return its finished result"
    )
    overwrite: bool = option(False, "replace a result in the folder")
    quiet: bool = option(False, "show no progress and no summary; notes and warnings remain")
    time_groups: int | None = option(
        None,
        "split the ranks into T groups, which share out the time steps",
        count,
        metavar="T",
        automatic="as many as share them evenly",
    )
    petsc_options: Mapping[str, Any] | None = option(
        None,
        "a dictionary of PETSc's options, which hold for this call only",
        _mapping,
        python_only=True,
    )
    comm: Any = option(
        None,
        "the mpi4py communicator to solve on",
        automatic="all ranks, or those of the Functions' mesh",
        python_only=True,
    )
