"""Read what the option `start` names, and check that the solve can go on from it."""

import math
import os
from collections.abc import Sequence
from typing import Any

import numpy as np

from fem_transport._errors import InputError, flag
from fem_transport._fem.domain import Grid
from fem_transport._fem.domain.strip import Strip
from fem_transport._io.inputs.prepared import Inputs
from fem_transport._options.parameters import Parameters
from fem_transport._paths.earlier import EarlierPath
from fem_transport._results.load import load
from fem_transport._results.record import Record
from fem_transport._results.result import Result
from fem_transport._tasks.identity import digest_of_motion

_NEAR = 4  # Parameters that differ by this factor in all have nearly the same path.
_NEAR_WEIGHTS = 0.05


def read_start(
    start: Any, task: str, inputs: Inputs, parameters: Parameters, weights: Sequence[float] | None
) -> tuple[tuple[EarlierPath, ...] | None, str]:
    """Return the earlier paths, and a text that identifies them. The blend has no paths.

    `weights` are those of a barycentre.
    """
    if start is None:
        return None, ""
    if isinstance(start, str) and start == "blend":
        return (), start
    record = _record_of(start, task, len(inputs.images))
    old, new = (
        record.domain,
        inputs.domain.line if isinstance(inputs.domain, Strip) else inputs.domain,
    )
    if (type(old), old.dimension, old.periodic) != (type(new), new.dimension, new.periodic):
        raise InputError(
            f"{flag('start')} needs a result on the same kind of domain: of the same dimension, "
            "periodic or not, and on pixels or on a mesh."
        )
    stretch = old.extent / new.extent
    if np.ptp(stretch) > 0.15 * stretch.max() or not (
        isinstance(new, Grid) or abs(stretch - 1).max() < 0.15
    ):
        raise InputError(f"{flag('start')} names a result whose domain has other proportions.")
    stretch = stretch if isinstance(new, Grid) else np.ones(new.dimension)
    before = record.parameters
    ratios = before.delta / parameters.delta, (before.gamma or math.inf) / parameters.gamma
    given = record.ends[0] if record.weights is None else record.ends[:, 1]
    is_near = (
        sum(abs(math.log(ratio)) for ratio in ratios) <= math.log(_NEAR)
        and all(
            getattr(before, n) == getattr(parameters, n) for n in ("model", "boundary", "source")
        )
        and given.shape == inputs.images.shape
        and np.allclose(given, inputs.images)
        and (record.weights is None or np.allclose(record.weights, weights or 0, 0, _NEAR_WEIGHTS))
    )
    flows = [record.path(index).flow for index in range(len(record.energies))]
    paths = tuple(EarlierPath(flow, old, stretch, inputs.scale, is_near) for flow in flows)
    return paths, digest_of_motion(record)


def _record_of(start: Any, task: str, count: int) -> Record:
    if task == "distances":
        raise InputError(f"Distances take {flag('start', 'blend')}, but no earlier result.")
    is_name = isinstance(start, str | os.PathLike)
    if is_name and not os.path.isdir(start):
        raise InputError(
            f"{flag('start')} must be blend or the folder of a result, and there is no folder "
            f"{os.fspath(start)!r}."
        )
    result = load(start) if is_name else start
    if not isinstance(result, Result):
        raise InputError(
            f"{flag('start')} must be blend, or a result with a path or its folder, not this "
            f"{type(result).__name__}."
        )
    record = result._record
    found = "a geodesic" if record.weights is None else f"a barycentre of {len(record.weights)}"
    if found != (needed := "a geodesic" if task == "geodesic" else f"a barycentre of {count}"):
        raise InputError(f"{flag('start')} names {found}, and this run needs {needed}.")
    return record
