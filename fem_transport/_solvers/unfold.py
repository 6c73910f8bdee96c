"""Repair displacements that extrapolation or interpolation has folded."""

from mpi4py import MPI

import numpy as np

from fem_transport._arrays import Floats
from fem_transport._solvers.level import Level

_LOCAL_ROUNDS = 6


def unfold(level: Level, u: Floats, valid: Floats) -> None:
    """Move `u` in place towards a `valid` displacement until no cell folds. Collective in space.

    At first only the nodes of folded cells give way, so that one bad cell costs the rest nothing.
    """
    for attempt in range(_LOCAL_ROUNDS + 10):
        folded = level.assembler.folded_nodes(u)
        if not level.space.comm.allreduce(bool(folded.any()), MPI.LOR):
            return
        nodes = folded if attempt < _LOCAL_ROUNDS else np.ones_like(folded)
        u[nodes] = (u[nodes] + valid[nodes]) / 2
    u[:] = valid
