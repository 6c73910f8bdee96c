"""Make the start that a user has chosen, which is the plain blend or an earlier result."""

from dataclasses import replace

import numpy as np

from fem_transport._model.solution import Solution
from fem_transport._solvers.alternating.blend import blend
from fem_transport._solvers.alternating.cascade import GridCascade
from fem_transport._solvers.alternating.driver import finished
from fem_transport._solvers.alternating.level import Level, State
from fem_transport._solvers.alternating.quadrature import refined_for_stretch
from fem_transport._solvers.alternating.refine import make_admissible
from fem_transport._solvers.alternating.sweeps import Descent


def given_start(cascade: GridCascade, polishes: bool = False, hand_over: int = 0) -> Descent:
    """Begin a descent from the blend, or from an earlier path.

    That path enters on the first level that resolves it. If the run `polishes`, it enters on the
    level `hand_over` at the latest, unless it is a path on the grid that is near the answer.
    """
    problems, index = cascade.problems, 0
    if earlier := problems[0].guess:
        resolved = (each.domain.cell_count >= 0.9 * earlier[0].cell_count for each in problems)
        index = next((i for i, enough in enumerate(resolved) if enough), len(problems) - 1)
        # Other images or parameters move the path far, which the coarser levels do more cheaply.
        index = index if earlier[0].is_near else max(index - 2, 0)
        if polishes and (earlier[0].has_particles or not earlier[0].is_near):
            index = min(index, hand_over)
    with cascade.sweeper(index) as sweeper:
        state = sweeper.resolved(_along_earlier(sweeper.level) if earlier else blend(sweeper.level))
        descent = Descent(state, state, level=index)
        sweeper.restart(descent, sweeper.fit_images(state) if earlier else state)
    return descent


def or_its_start(cascade: GridCascade, path: Solution) -> Solution:
    """Return the user's start in the place of a finished path that has ended above it.

    That can happen, because a descent sees the energy through its quadrature and its smoothing.
    """
    problem, last = cascade.problems[-1], len(cascade.problems) - 1
    if not problem.guess:
        return path
    level = cascade.level(last)
    state = refined_for_stretch(level, _along_earlier(level))
    start = finished(cascade, Descent(state, state, last, energies=[level.energy(state)]))
    kept = replace(start, converged=path.converged, history=path.history)
    return min(path, kept, key=problem.total)


def _along_earlier(level: Level) -> State:
    """Take the earlier flow and images, and add the difference between the old and new ends."""
    problem, state, x = level.problem, level.empty_state(), level.space.coordinates()
    earlier, steps = problem.guess or (), problem.steps
    level.assembler.set_rule(level.assembler.whole)
    for u, step in zip(state.displacements, level.share.steps, strict=True):
        path, k = divmod(step, steps)
        u[:] = earlier[path].carry(x, k / steps, (k + 1) / steps) - x
        make_admissible(level, u)
    for image, number in zip(state.images, level.share.unknowns, strict=True):
        path, k = divmod(number, steps)
        image[:] = earlier[path].image(x, k / steps, problem.channels)
        for end, given, share in (0, problem.start, steps - k), (1, problem.ends[path], k):
            if given is not None:
                gap = level.space.part(given) - earlier[path].image(x, end, problem.channels)
                image += share / steps * gap
    if not level.parameters.allow_negative:
        np.maximum(state.images, 0, out=state.images)
    return state
