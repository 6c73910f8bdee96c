"""Bend a step of the descent away from folds.

The viscous term's barrier is weak at a cell's corner, and the Gauss–Newton matrices are means over
all steps in time. So a few corners fold long before the rest of the path has moved far enough. A
line search would shorten the whole step a hundredfold. Widening just those corners keeps the rest.
"""

import ctypes
import functools
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from fem_transport._arrays import Floats
from fem_transport._fem.compiler import LANES
from fem_transport._fem.compiler.cache import call, library
from fem_transport._fem.domain import Grid
from fem_transport._fem.parallel.space import Space
from fem_transport._solvers.material.modes import Modes

_SOURCE = Path(__file__).with_suffix(".c")
_KEPT = 0.5  # Every step leaves each corner this share of its volume.
_LEAST = 0.005  # No step shrinks a corner below this share of its volume at rest.


def unfold(
    space: Space, free: NDArray[np.bool_], modes: Modes, fields: Floats, step: Floats
) -> bool:
    """Change the `step` from the fields (modes, owned dofs, d) in place, and say if that worked.

    Collective. Two ranks may both move a node that they share, so the result can still fold.
    """
    assert isinstance(space.domain, Grid)
    counts, rates = (len(space.cells), len(space.nodes)), 1 / np.array(space.domain.spacing)
    movable, compiled = space.with_ghosts(free.astype(float)), _library(len(rates))
    profiles = modes.profiles.reshape(-1, len(fields))
    for profile, weights in zip(profiles, modes.inverse.T, strict=True):
        if profile.any():
            before, change = (
                space.with_ghosts(np.tensordot(profile, f, 1)) for f in (fields, step)
            )
            bent = (after := before + change).copy()
            arguments = space.dofmap, rates, movable, _KEPT, _LEAST, before
            if space.comm.allreduce(call(compiled, "unfold", *counts, *arguments, bent)):
                return False
            bend = space.sum_ghosts(bent - after)
            rows = np.unique(np.flatnonzero(bend) // len(rates))
            step[:, rows] += weights[:, None, None] * bend[rows]
    return True


@functools.cache
def _library(dimension: int) -> ctypes.CDLL:
    source = f'#define DIM {dimension}\n#include "unfold.c"\n'
    return library("unfold", source, lambda: source, [LANES, _SOURCE], ["-O2"])
