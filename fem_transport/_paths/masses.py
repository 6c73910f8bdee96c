"""The masses that particles carry between the ends of a path, for given positions."""

import ctypes
import functools
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fem_transport._arrays import Floats
from fem_transport._fem.compiler import LANES
from fem_transport._fem.compiler.cache import call, library

CHAINS = sorted(Path(__file__).parent.glob("chain*.h"))
_SOURCE = Path(__file__).with_suffix(".c")


class Costs(NamedTuple):
    """What decides a particle's masses between its ends, in the units of the images."""

    delta: float
    carries_mass: bool  # Metamorphosis carries intensities instead.
    positive: bool
    source: str = "quadratic"


class Chain(NamedTuple):
    """For m particles on P paths, a step costs t ρ + (ρ⁺ − ρ)² / r in each channel.

    Under the Fisher–Rao source, the second part has the roots of the masses.
    """

    t: Floats  # (m, P, K)
    r: Floats
    masses: Floats  # Of these (m, P, K + 1, C), only the ends are known.


def cheapest_masses(chain: Chain, costs: Costs, weights: Floats | None = None) -> Floats:
    """Return the chain's masses, with those between the ends filled in.

    With `weights` (m, P) the paths start from one barycentre, whose mass is found too.
    """
    positive = int(costs.positive and (costs.carries_mass or chain.t.any()))
    t, r, masses = map(np.ascontiguousarray, (*chain[:2], np.moveaxis(chain.masses, -1, 0)))
    for channel in masses:
        if call(
            _library(costs.source == "fisher-rao"),
            "settle",
            *t.shape,
            positive,
            t,
            r,
            weights,
            channel,
        ):
            raise MemoryError
    return np.moveaxis(masses, 0, -1)


@functools.cache
def _library(fisher_rao: bool) -> ctypes.CDLL:
    source = f'#define FISHER_RAO {fisher_rao:d}\n#include "masses.c"\n'
    return library("masses", source, lambda: source, [LANES, *CHAINS, _SOURCE])
