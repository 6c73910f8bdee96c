"""Several first guesses on the coarsest level, of which the lowest goes on.

From the plain blend, objects that do not overlap fade where they could move. That is a local
minimum, and no finer level leaves it.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fem_transport._arrays import Floats
from fem_transport._fem.domain import Grid
from fem_transport._fem.domain.correlation import best_shifts, centred
from fem_transport._model.problem import Problem
from fem_transport._solvers import settings
from fem_transport._solvers.accelerated.sweeper import Accelerated
from fem_transport._solvers.alternating.blend import blend
from fem_transport._solvers.alternating.level import Level, State
from fem_transport._solvers.alternating.sweeps import Descent
from fem_transport._solvers.observer import Observer


class Start(NamedTuple):
    """A first guess, and the parameters at which its descent begins.

    Attributes:
        delta: the descent begins with at least this δ and a small γ, where mass moves easily.
            The value is meant for images of peak one on a domain of size one.
        aligned: each image travels along the global shift that matches best.
        detours: this gives how far (K + 1, d) the images of a geodesic lie aside of that way.
    """

    delta: float | None
    aligned: bool
    detours: Callable[[Problem], Floats] | None = None
    suits: Callable[[Problem, str], bool] = lambda problem, boundary: True


def first_guess(start: Start, level: Level) -> State:
    shifts = _shifts(level.problem) if start.aligned else None
    return blend(level, shifts, start.detours(level.problem) if start.detours else None)


def descend_from(start: Start, sweeper: Accelerated, observer: Observer) -> Descent:
    """Descend from a start through its stages of δ and γ. Collective on the sweeper's level."""
    level = sweeper.level
    state = first_guess(start, level)
    descent = Descent(state, state)
    stages = _continuation(start, level)
    for stage, (delta, gamma) in enumerate(stages):
        level.set_stage(stages[-1][0] / delta, gamma / stages[-1][1])
        if start.aligned and stage == 0:
            descent.state = sweeper.fit_displacements(descent.state)
        sweeper.restart(descent, sweeper.resolved(descent.state))
        tol = settings.START_TOL if stage == len(stages) - 1 else settings.STAGE_TOL
        while descent.sweeps < settings.MOST_SWEEPS_OF_A_STAGE:
            if descent.has_settled(tol) and descent.audit:
                break
            sweeper.advance(descent, tol)
            if observer.wants_checkpoint(milestone=False):
                observer.store({}, ())
    del descent.energies[:-1]
    return descent


def _gains_at_a_wall(problem: Problem, boundary: str) -> bool:
    """Tell whether a geodesic's masses differ, and neither lies at the walls already."""
    grid = problem.domain
    if (
        boundary != "free"
        or problem.start is None
        or problem.steps < 2
        or not isinstance(grid, Grid)
    ):
        return False
    ends = abs(np.array([problem.start, problem.ends[0]])).sum(axis=2).reshape(2, *grid.shape)
    inner = ends[:, *[slice(1, -1)] * grid.dimension]
    less, more = sorted(end.sum() for end in ends)
    return bool(less < 0.85 * more and inner.sum() > 0.95 * ends.sum())


def _by_way_of_a_wall(problem: Problem) -> Floats:
    """Go most of the way to the nearest free wall and back. Mass leaves or enters there freely."""
    x, mass = (
        problem.domain.coordinates(),
        abs(problem.first + problem.ends[0]).sum(axis=1) + 1e-100,
    )
    centre = np.average(x, axis=0, weights=mass)
    spread = np.sqrt(np.average((x - centre) ** 2, axis=0, weights=mass))
    ways = np.where(2 * centre < problem.domain.extent, 0, problem.domain.extent) - centre
    axis = np.argmin(abs(ways) - spread)
    out_and_back = 1 - abs(np.linspace(-1, 1, problem.steps + 1))
    return np.outer(out_and_back, 0.8 * ways * (np.arange(len(ways)) == axis))


def _continuation(start: Start, level: Level) -> list[tuple[float, float]]:
    """Return the (δ, γ) of each stage. The last are the problem's own."""
    problem, own = level.problem, level.problem.effective(level.parameters)
    if start.delta is None or (start.aligned and level.parameters.periodic):
        return [own]
    peak, area = problem.peak, problem.domain.extent.max() ** 2
    easy = max(own[0], start.delta * peak / area), settings.EASY_GAMMA * peak * area
    changes = math.ceil(abs(np.log(np.divide(easy, own))).max() / math.log(settings.STAGE_FACTOR))
    return [*np.geomspace(easy, own, min(changes + 1, settings.MOST_STAGES))[:-1].tolist(), own]


def _shifts(problem: Problem) -> Floats:
    """From each path's start to its end: by correlation on a torus, else between the centroids."""
    domain = problem.domain
    if isinstance(domain, Grid) and domain.periodic:
        shifts = best_shifts(domain, problem.first, problem.ends)
    else:
        x = domain.coordinates()
        masses = [abs(image).sum(axis=1) + 1e-100 for image in (problem.first, *problem.ends)]
        centroids = np.array([mass @ x / mass.sum() for mass in masses])
        shifts = centroids[1:] - centroids[0]
    return centred(domain, shifts, problem.weights) if problem.start is None else shifts


def _is_shifted(problem: Problem, boundary: str) -> bool:
    """Tell whether the images lie apart by over half a cell, so that aligning them is news."""
    cell = (problem.domain.extent.prod() / problem.domain.cell_count) ** (
        1 / problem.domain.dimension
    )
    return bool(abs(_shifts(problem)).max() > cell / 2)


# The slow ones come first, so that ranks take them side by side.
STARTS = (
    Start(1.0, False),
    Start(None, False),
    Start(0.1, True, suits=_is_shifted),
    Start(None, True, _by_way_of_a_wall, _gains_at_a_wall),
)
