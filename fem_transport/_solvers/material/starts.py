"""Begin a descent along particles: from first guesses of its own, or from a path that is known."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from fem_transport._arrays import Floats
from fem_transport._fem.domain.correlation import best_shifts, centred
from fem_transport._model.problem import Guess
from fem_transport._solvers import settings
from fem_transport._solvers.material.cascade import ParticleCascade, ParticleDescent
from fem_transport._solvers.material.levels import ParticleLevel
from fem_transport._solvers.material.modes import Modes

_TOL, _TOL_IF_TINY = 1e-2, 5e-2  # With only one level, the starts take most of the time.


def at_rest(cascade: ParticleCascade) -> ParticleDescent:
    """Begin with nothing moved, so that the path is the plain blend."""
    frames = len(cascade.plan.modes.profiles)
    return cascade.entered(0, lambda nodes: np.zeros((frames, *nodes.shape)))


def lowest_start(
    cascade: ParticleCascade, effective: tuple[float, float], rivals: Sequence[Floats] = ()
) -> ParticleDescent:
    """Try rest, parameters at which mass moves easily, and the best shift, and keep the lowest.

    The `rivals` are further shifts on the first level. This is collective.
    """
    plan, rest = cascade.plan, at_rest(cascade).shifts
    level, own = plan.levels[0], plan.constants
    (delta, gamma), area = effective, level.mesh.extent.max() ** 2
    easy = np.geomspace((max(delta, 1 / area), settings.EASY_GAMMA * area), effective, 3)[:-1]
    stages = [own._replace(source_factor=delta / d, viscous_factor=g / gamma) for d, g in easy]
    starts = [(rest, [own]), (rest.copy(), [*stages, own]), *((each, [own]) for each in rivals)]
    if level.boundary in ("free", "periodic"):
        ways = _best_ways(level)
        if abs(ways).max() > 2 * min(level.raster.spacing):
            starts.append((rest + plan.modes.translation(ways)[:, None], [own]))

    energies, tol = [], _TOL if cascade.last else _TOL_IF_TINY
    with cascade.solver(0) as solver:
        for shifts, stages in starts:
            for constants in stages:
                solver.energy.set_constants(constants)
                solver.energy.admit(shifts)
                gains: list[float] = []
                for _ in range(1 if constants is own else 2):
                    energy, settled = solver.sweep(shifts, 1, gains, tol)
                    if settled:
                        break
            energies.append(energy)
    return ParticleDescent(starts[int(np.argmin(energies))][0])


def following(cascade: ParticleCascade, flows: Sequence[Guess], below: int) -> ParticleDescent:
    """Begin with particles that follow known paths, at least so many levels `below` the finest.

    That level has no more cells than the paths do. A grid's flow is rough at the scale of its
    pixels, and a coarser mesh smooths that away.
    """
    resolved = sum(
        level.mesh.cell_count <= 1.1 * flows[0].cell_count for level in cascade.plan.levels
    )
    index = max(min(resolved - 1, cascade.last - below), 0)
    return cascade.entered(index, partial(shifts_along, flows, cascade.plan.modes))


def shifts_along(flows: Sequence[Guess], modes: Modes, nodes: Floats) -> Floats:
    """A grid's particles are named by where they are half-way, or in the barycentre."""
    places = np.empty((len(modes.profiles), *nodes.shape))
    times = np.linspace(0, 1, modes.frames.shape[1])
    named_at = -modes.reach[0]
    for flow, frames in zip(flows, modes.frames, strict=True):
        if flow.has_particles:
            places[frames] = [flow.places(nodes, time) for time in times]
            continue
        for side in np.flatnonzero(times >= named_at), np.flatnonzero(times < named_at)[::-1]:
            known, time = nodes, named_at
            for k in side:
                places[frames[k]] = known = flow.carry(known, time, times[k])
                time = times[k]
    return places - nodes


def _best_ways(level: ParticleLevel) -> Floats:
    """Find the shift (P, d) from each path's start to its end, by correlation."""
    images = [image[..., : level.kernel_spec.channels] for image in level.images]
    shifts = best_shifts(level.raster, images[0], images)
    return centred(level.raster, shifts, level.weights) if level.kernel_spec.star else shifts[1:]
