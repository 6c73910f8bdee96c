"""Widen the cells that are folded or nearly so."""

import numpy as np

from fem_transport._arrays import Floats
from fem_transport._fem.domain import Grid
from fem_transport._fem.domain.sampling import least_determinants
from fem_transport._solvers.material.levels import ParticleLevel, free_components
from fem_transport._solvers.material.modes import Modes

_LEAST_VOLUME = 0.03  # A corner with less than this share of its volume at rest blocks a descent.
_MOST_SMOOTHINGS = 60


def untangled(fields: Floats, level: ParticleLevel, modes: Modes) -> Floats:
    """Return the fields, smoothed where they fold a cell. A flow can fold a coarse mesh."""
    mesh, fields = level.mesh, fields * free_components(level.mesh, level.boundary)
    for _ in range(_MOST_SMOOTHINGS):
        shifts = modes.frames(fields).reshape(-1, *fields.shape[1:])
        folded = np.any([least_determinants(mesh, u) < _LEAST_VOLUME for u in shifts], axis=0)
        if not folded.any():
            break
        smooth = _neighbour_mean(mesh, fields) * free_components(mesh, level.boundary)
        fields[:, folded] = smooth[:, folded]
    return fields


def _neighbour_mean(mesh: Grid, fields: Floats) -> Floats:
    from scipy.ndimage import uniform_filter

    lattice = fields.reshape(len(fields), *mesh.shape, -1)
    mode, axes = "wrap" if mesh.periodic else "nearest", tuple(range(1, mesh.dimension + 1))
    return uniform_filter(lattice, 3, mode=mode, axes=axes).reshape(fields.shape)
