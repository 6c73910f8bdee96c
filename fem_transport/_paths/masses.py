"""The masses that particles carry between the ends of a path, for given positions."""

import ctypes
import functools
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fem_transport._arrays import Floats
from fem_transport._fem.compiler import LANES
from fem_transport._fem.compiler.cache import call, library

CHAIN = Path(__file__).with_name("chain.h")
_SOURCE = Path(__file__).with_suffix(".c")


class Costs(NamedTuple):
    """What decides a particle's masses between its ends, in the units of the images."""

    delta: float
    carries_mass: bool  # Metamorphosis carries intensities instead.
    positive: bool


def cheapest_masses(
    shifts: Floats, volumes: Floats, values: Floats, costs: Costs, weights: Floats | None = None
) -> Floats:
    """The masses (m, P, K + 1, C) along P paths, from the images' `values` at their ends.

    With `weights` (m, P) the paths start from one barycentre, whose mass is found too.
    """
    if costs.carries_mass:
        steps = np.diff(shifts, axis=2)
        t, r = np.einsum("...a,...a", steps, steps), costs.delta * volumes[..., :-1]
        values = values * volumes[..., None]
    else:
        t, r = np.zeros_like(volumes[..., 1:]), costs.delta / volumes[..., :-1]
    positive = int(costs.positive and costs.carries_mass)
    t, r, masses = (np.ascontiguousarray(each) for each in (t, r, np.moveaxis(values, -1, 0)))
    for channel in masses:
        if call(_library(), "settle", *t.shape, positive, t, r, weights, channel):
            raise MemoryError
    return np.moveaxis(masses, 0, -1)


@functools.cache
def _library() -> ctypes.CDLL:
    return library("masses", "", lambda: '#include "masses.c"\n', [LANES, CHAIN, _SOURCE])
