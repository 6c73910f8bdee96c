"""Several first guesses on the coarsest mesh, of which the lowest goes on."""

from dataclasses import replace

from mpi4py import MPI

import numpy as np

from fem_transport._arrays import Floats
from fem_transport._fem.domain.correlation import best_shifts
from fem_transport._solvers.material.cascade import ParticleCascade
from fem_transport._solvers.material.levels import ParticleLevel
from fem_transport._solvers.material.quasi_newton import quasi_newton_for

_TOL, _TOL_IF_TINY = 1e-2, 5e-2  # With only one level, the starts take most of the time.
_EASY_GAMMA = 1e-3


def at_rest(cascade: ParticleCascade) -> Floats:
    """Return the fields with which nothing moves, so that the path is the plain blend."""
    mesh = cascade.levels[0].mesh
    return np.zeros((len(cascade.modes.kinds), mesh.node_count, mesh.dimension))


def lowest_start(effective: tuple[float, float], cascade: ParticleCascade) -> Floats:
    """Try rest, parameters at which mass moves easily, and the best shift, and keep the lowest."""
    level, own = cascade.levels[0], cascade.constants
    rest = at_rest(cascade)
    (delta, gamma), area = effective, level.mesh.extent.max() ** 2
    easy = np.geomspace((max(delta, 1 / area), _EASY_GAMMA * area), effective, 3)[:-1]
    stages = [own._replace(source_factor=delta / d, viscous_factor=g / gamma) for d, g in easy]
    starts = [(rest, [own]), (rest, [*stages, own])]
    if level.boundary in ("free", "periodic"):
        shifts = _best_shifts(level)
        if abs(shifts).max() > 2 * min(level.raster.spacing):
            starts.append((rest + cascade.modes.translation(shifts)[:, None], [own]))

    outcomes, tol = [], _TOL if len(cascade.levels) > 1 else _TOL_IF_TINY
    with quasi_newton_for(level, len(rest), own.bend > 0, MPI.COMM_SELF) as descent:
        for whole, stages in starts:
            for constants in stages:
                fields = replace(cascade, constants=constants).admit(descent, level, whole)
                gains: list[float] = []
                for _ in range(1 if constants is own else 2):
                    fields, energy, settled = descent.sweep(gains, tol)
                    if settled:
                        break
                    descent.energy.adapt(fields)
                    descent.begin(fields)
                whole = descent.energy.whole(fields)
            outcomes.append((energy, whole))
    return min(outcomes, key=lambda outcome: outcome[0])[1]


def _best_shifts(level: ParticleLevel) -> Floats:
    """Find the shift (P, d) from each path's start to its end, by correlation."""
    images = [image[..., : level.kernel_spec.channels] for image in level.images]
    shifts = best_shifts(level.raster, images[0], images)
    return shifts - np.array(level.weights) @ shifts if level.kernel_spec.star else shifts[1:]
