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
from fem_transport._fem.domain.correlation import best_shifts
from fem_transport._fem.domain.sampling import sample
from fem_transport._model.problem import Problem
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


TRANSLATION = Start(None, True)
_EASY_GAMMA = 1e-3
_MOST_STAGES = 5
_STAGE_FACTOR = 3  # δ and γ change by this factor from stage to stage, if the stages suffice.
_TOL = 5e-3
_MOST_SWEEPS_OF_A_STAGE = 40


def starts_for(levels: list[Problem], boundary: str) -> list[Start]:
    """Return the starts to try. The slow ones come first, so that ranks take them side by side."""
    starts = [Start(0.1, False), Start(1.0, False), Start(None, False)]
    # Between walls the shifted start seldom wins, so a run that is mostly starts goes without it.
    if len(levels) > 2 or boundary in ("free", "periodic") or is_nearly_a_translation(levels[0]):
        starts.append(Start(0.1, True))
    if boundary == "free" and _gains_at_a_wall(levels[0]):
        if abs(_shifts(levels[0])).max() < 0.02 * levels[0].domain.extent.max():
            starts.pop()  # It would repeat the first start.
        starts.append(Start(None, True, _by_way_of_a_wall))
    return starts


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
        while descent.sweeps < _MOST_SWEEPS_OF_A_STAGE:
            if descent.has_settled(_TOL) and descent.audit:
                break
            sweeper.advance(descent, _TOL)
            if observer.wants_checkpoint(milestone=False):
                observer.store({}, ())
    del descent.energies[:-1]
    return descent


def is_nearly_a_translation(problem: Problem) -> bool:
    """Tell whether global shifts explain most of the difference between the given images."""
    shifts, x = _shifts(problem), problem.domain.coordinates()
    if problem.start is None:
        shifts = shifts - shifts[0]
    aligned = [
        sample(problem.domain, end, x + s) for s, end in zip(shifts, problem.ends, strict=True)
    ]
    left, whole = (
        np.square(np.subtract(ends, problem.first)).sum() for ends in (aligned, problem.ends)
    )
    return bool(left < whole / 4)


def _gains_at_a_wall(problem: Problem) -> bool:
    """Tell whether a geodesic's masses differ, and neither lies at the walls already."""
    grid = problem.domain
    if problem.start is None or problem.steps < 2 or not isinstance(grid, Grid):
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


def to_whole_pixels(problem: Problem) -> Floats:
    """Round each image's part of the shift to whole pixels, so that no step blurs an edge."""
    assert isinstance(problem.domain, Grid)
    pixels = np.linspace(0, _shifts(problem)[0] / problem.domain.spacing, problem.steps + 1)
    return (np.rint(pixels) - pixels) * problem.domain.spacing


def _continuation(start: Start, level: Level) -> list[tuple[float, float]]:
    """Return the (δ, γ) of each stage. The last are the problem's own."""
    problem, own = level.problem, level.problem.effective(level.parameters)
    if start.delta is None or (start.aligned and level.parameters.periodic):
        return [own]
    peak, area = problem.peak, problem.domain.extent.max() ** 2
    easy = max(own[0], start.delta * peak / area), _EASY_GAMMA * peak * area
    changes = math.ceil(abs(np.log(np.divide(easy, own))).max() / math.log(_STAGE_FACTOR))
    return [*np.geomspace(easy, own, min(changes + 1, _MOST_STAGES))[:-1].tolist(), own]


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
    return shifts - np.array(problem.weights) @ shifts if problem.start is None else shifts
