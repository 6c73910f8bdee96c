"""Read the particles of a checkpoint of format 1 or 2, which held one frame in place."""

from collections.abc import Callable

import numpy as np

from fem_transport._arrays import Floats
from fem_transport._solvers.material.cascade import ParticleCascade, ParticleDescent
from fem_transport._solvers.observer import Header


def unpack_released(
    cascade: ParticleCascade, header: Header, field: Callable[[str], Floats]
) -> ParticleDescent:
    """Return the descent at the beginning of the stored level, since its frames are now free."""
    plan, fields = cascade.plan, field("fields")
    level = [each.mesh.node_count for each in plan.levels].index(fields.shape[1])
    first = plan.levels[0]
    if plan.modes.are_straight:
        profiles = plan.modes.profiles
    elif first.kernel_spec.star:
        profiles = _of_star(first.steps, first.weights)
    else:
        profiles = _of_chain(first.steps)
    shifts = {f"shift{k}": u for k, u in enumerate(np.tensordot(profiles, fields, 1))}
    return cascade.unpack({"level": level, "history": header["history"]}, shifts.__getitem__)


def null_space(rows: Floats) -> Floats:
    from scipy import linalg  # Few runs need it, and it is slow to import.

    return linalg.null_space(rows)


def _of_chain(steps: int) -> Floats:
    middle, columns = steps // 2, [np.full(steps, 1 / steps)]
    if steps > 1:
        together = (middle * (steps - middle)) ** 0.5 / steps
        columns.append(together / np.repeat([-middle, steps - middle], [middle, steps - middle]))
        columns += list(null_space(np.array(columns)).T / steps**0.5)
    frames = np.pad(np.cumsum(columns, axis=1).T, [(1, 0), (0, 0)])
    return frames - frames[middle]


def _of_star(steps: int, weights: tuple[float, ...]) -> Floats:
    roots = np.sqrt(weights)
    ends = np.column_stack([null_space(roots[None]), roots]) / roots[:, None]
    straight = np.kron(ends, np.full((steps, 1), 1 / steps))
    bubbles = np.kron(np.diag(1 / roots), null_space(np.ones((1, steps))) / steps**0.5)
    velocities = np.hstack([straight, bubbles]).reshape(len(weights), steps, -1)
    return np.pad(velocities.cumsum(axis=1).reshape(len(weights) * steps, -1), [(1, 0), (0, 0)])
