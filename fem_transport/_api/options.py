"""The keywords of the public calls."""

import os
from collections.abc import Mapping
from typing import Any, TypedDict


class Options(TypedDict, total=False):
    """The command's options, with _ for -. docs/reference.md has their meanings and defaults."""

    steps: int
    delta: float
    gamma: float
    lame_lambda: float
    lame_mu: float
    boundary: str | None
    model: str
    method: str
    allow_negative: bool
    tol: float | None
    max_sweeps: int | None
    coarsest_steps: int | None

    size: int | str | None
    scale: float | None
    fit: str | None
    grey: bool
    invert: bool
    clip_negative: bool
    nan: float | None
    slice: str | tuple[int, int] | None
    last_axis: str | None
    mesh: str | os.PathLike[str] | None

    output: str | os.PathLike[str] | None
    resume: bool
    overwrite: bool
    quiet: bool
    time_groups: int | None
    petsc_options: Mapping[str, Any]
    comm: Any
