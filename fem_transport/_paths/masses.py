"""The masses that particles carry between the ends of a path, for given positions."""

import ctypes
import functools
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fem_transport._arrays import Floats
from fem_transport._fem.compiler import LANES
from fem_transport._fem.compiler.cache import call, library
from fem_transport._fem.domain import Grid
from fem_transport._fem.domain.sampling import PLACE, grid_in_c
from fem_transport._fem.domain.spline import SPLINE, Spline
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


class Carrier(NamedTuple):
    """What decides the masses along one path, on the m nodes of its mesh."""

    mesh: Grid
    images: list[Spline]  # These are the first and the last.
    ends: Floats  # (m, 2, d + 1): the first and the last shift and volume
    outside: Floats  # (2, d, d): how those shifts go on beyond the mesh
    # A step costs t ρ + (ρ⁺ − ρ)² / r in each channel. Under the Fisher–Rao source, the second part
    # has the roots of the masses.
    rates: Floats  # (m, K, 2): t and r
    costs: Costs

    def fill(
        self, masses: Floats, first: int, particles: Floats, own: tuple[int, Floats] | None = None
    ) -> Floats:
        """Fill in the masses (p, F, C) from the frame `first` on, and give the ends' places.

        If the particles are an end's pixels, `own` has its number and their values. They then get
        that end's share of the masses, for a unit of volume there.
        """
        d, costs, (count, frames, channels) = self.mesh.dimension, self.costs, masses.shape
        parts = grid_in_c(self.mesh), *(image.in_c() for image in self.images)
        path = _PathInC(
            *map(ctypes.addressof, parts),
            *(array.ctypes.data for array in (self.ends, self.outside, self.rates)),
            self.rates.shape[1],
            costs.carries_mass,
            _is_bounded(costs, self.rates),
        )
        places, compiled = np.empty((count, 2, d)), _library(costs.source, d, channels)
        given = path, count, particles, *(own or (-1, None))
        if call(compiled, "carry", *given, first, frames, masses, places):
            raise MemoryError
        return places.swapaxes(0, 1)


def central_masses(rates: Floats, last: Floats, weights: Floats, costs: Costs, d: int) -> Floats:
    """Return the masses (m, C) from which particles reach their last ones (P, m, C) most cheaply.

    Each of the P paths has its `rates` (P, m, K, 2) and its `weights` (P, m).
    """
    masses, compiled = np.empty(last.shape[1:]), _library(costs.source, d, last.shape[-1])
    arrays = map(np.ascontiguousarray, (rates, last, weights))
    if call(compiled, "meet", *rates.shape[:3], _is_bounded(costs, rates), *arrays, masses):
        raise MemoryError
    return masses


def _is_bounded(costs: Costs, rates: Floats) -> bool:
    """Tell whether masses must be held at zero. Without a cost of moving they need no holding."""
    return costs.positive and (costs.carries_mass or bool(rates[..., 0].any()))


class _PathInC(ctypes.Structure):
    _fields_ = (
        *((n, ctypes.c_void_p) for n in ("mesh", "first", "last", "ends", "outside", "rates")),
        *((name, ctypes.c_int64) for name in ("steps", "carries_mass", "positive")),
    )


@functools.cache
def _library(source: str, dimension: int, channels: int) -> ctypes.CDLL:
    macros = {"FISHER_RAO": source == "fisher-rao", "DIM": dimension, "CHANNELS": channels}
    text = "".join(f"#define {name} {value:d}\n" for name, value in macros.items())
    text += '#include "masses.c"\n'
    return library("masses", text, lambda: text, [LANES, *CHAINS, *PLACE, SPLINE, _SOURCE], ["-O3"])
