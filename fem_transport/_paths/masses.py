"""The masses that particles carry between the ends of a path, for given positions."""

import ctypes
import functools
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fem_transport._arrays import Floats
from fem_transport._fem.compiler import LANES
from fem_transport._fem.compiler.cache import call, library
from fem_transport._options.parameters import Parameters

CHAINS = sorted(Path(__file__).parent.glob("chain*.h"))
_SOURCE = Path(__file__).with_suffix(".c")


class Costs(NamedTuple):
    """What decides a particle's masses between its ends, in the units of the images."""

    delta: float
    carries_mass: bool  # Metamorphosis carries intensities instead.
    positive: bool
    source: str

    @classmethod
    def of(cls, parameters: Parameters, scale: float = 1.0) -> "Costs":
        """Return the costs for images that are `scale` times as bright as those of the solve."""
        # Only the quadratic source changes its weight with the images' brightness.
        delta = parameters.delta * (scale if parameters.source == "quadratic" else 1)
        carries_mass, positive = parameters.model == "transport", not parameters.allow_negative
        return cls(delta, carries_mass, positive, parameters.source)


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
    compiled = _library(costs.source == "fisher-rao")
    for channel in masses:
        if call(compiled, "settle", *t.shape, positive, t, r, weights, channel):
            raise MemoryError
    return np.moveaxis(masses, 0, -1)


@functools.cache
def _library(fisher_rao: bool) -> ctypes.CDLL:
    source = f'#define FISHER_RAO {fisher_rao:d}\n#include "masses.c"\n'
    return library("masses", source, lambda: source, [LANES, *CHAINS, _SOURCE])
