"""Particles that follow the flow of a path which is already known."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from fem_transport._arrays import Floats
from fem_transport._model.problem import Guess
from fem_transport._paths.flow import Flow
from fem_transport._solvers.material.cascade import ParticleCascade
from fem_transport._solvers.material.untangle import untangled


def entering(
    cascade: ParticleCascade, flows: Sequence[Flow | Guess], below: int, cells: int
) -> tuple[ParticleCascade, Callable[[ParticleCascade], Floats]]:
    """Return the levels from the one on which the flows enter, and the start for them.

    That level is at least so many `below` the finest, and has no more `cells` than the flows do. A
    grid's flow is rough at the scale of its pixels, and a coarser mesh smooths that away.
    """
    resolved = sum(level.mesh.cell_count <= 1.1 * cells for level in cascade.levels)
    first = max(min(resolved - 1, len(cascade.levels) - 1 - below), 0)
    return replace(cascade, levels=cascade.levels[first:]), partial(_fields_along, flows)


def _fields_along(flows: Sequence[Flow | Guess], cascade: ParticleCascade) -> Floats:
    """Return the modes' fields (modes, n, d) with which the first level's nodes follow
    the flows.
    """
    level, modes = cascade.levels[0], cascade.modes
    nodes, steps = level.mesh.coordinates(), level.steps
    reference = 0 if level.kernel_spec.star else steps // 2
    positions = np.empty((len(flows), steps + 1, *nodes.shape))
    positions[:, reference] = nodes
    for flow, path in zip(flows, positions, strict=True):
        for k in (*range(reference + 1, steps + 1), *reversed(range(reference))):
            known = k - 1 if k > reference else k + 1
            path[k] = flow.carry(path[known], known / steps, k / steps)
    return untangled(
        np.tensordot(modes.inverse, (positions - nodes).reshape(-1, *nodes.shape), 1), level, modes
    )
