"""Carry a state to the next level of the cascade."""

import numpy as np

from fem_transport._arrays import Floats
from fem_transport._fem.domain import Grid
from fem_transport._fem.parallel.space import Space, multiply
from fem_transport._solvers.alternating.level import Level, State
from fem_transport._solvers.folds import untangle
from fem_transport._solvers.hierarchy import Hierarchy


def refine(state: State, coarse: Level, fine: Level, hierarchy: Hierarchy) -> State:
    """Make a first guess on `fine`, which has more steps, a finer grid, or both."""
    if fine.problem.steps != coarse.problem.steps:
        state = _in_time(state, coarse, fine)
    if (grid := fine.space.domain) != coarse.space.domain:
        assert isinstance(grid, Grid)
        finer = fine.empty_state()
        for targets, fields in (
            (finer.images, state.images),
            (finer.displacements, state.displacements),
        ):
            P = hierarchy.prolongation(grid, fields.shape[-1])
            for target, field in zip(targets, fields, strict=True):
                target[:] = multiply(P, field)
        state = finer
    fine.assembler.set_rule(fine.assembler.whole)
    for u in state.displacements:
        make_admissible(fine, u)
    return state


def make_admissible(level: Level, u: Floats) -> None:
    """Change u in place until it obeys the walls and folds no cell. This is collective in space."""
    untangle(level.space, u[None], lambda *_: level.assembler.folded_nodes(u), level.walls.project)


def _in_time(state: State, coarse: Level, fine: Level) -> State:
    """Return the fine level's steps on the coarse mesh. Each has an old step's velocity."""
    old, new, layout, space = coarse.problem.steps, fine.problem.steps, fine.layout, coarse.space
    channels = fine.problem.channels

    def parent(step: int, part: float) -> tuple[int, float]:
        """Return the old step that holds the time `part` of a new one, and the time within it."""
        path, place = divmod(step, new)
        time = (place + part) * old / new
        within = min(int(time), old - 1)
        return path * old + within, time - within

    images = coarse.images(state)
    displacements = dict(zip(coarse.share.steps, state.displacements, strict=True))

    def pack(step: int) -> Floats:
        return np.hstack(
            [*(images[i] for i in coarse.problem.images_of(step)), displacements[step]]
        )

    moves = {
        (source, coarse.share.group_of_step(source), fine.share.group_of_step(step))
        for step in range(fine.problem.step_count)
        for source in (parent(step, 0.5)[0], parent(step, 1)[0])
    }
    shape = (space.owned, 2 * channels + space.domain.dimension)
    parents = {
        source: np.hsplit(packed, [channels, 2 * channels])
        for source, packed in layout.trade(sorted(moves), pack, shape)
    }

    refined = State(
        np.empty((len(fine.share.unknowns), space.owned, channels)),
        np.empty((len(fine.share.steps), space.owned, space.domain.dimension)),
    )
    x = space.coordinates()
    for target, step in zip(refined.displacements, fine.share.steps, strict=True):
        source, middle = parent(step, 0.5)
        target[:] = old / new * _seen_later(space, parents[source][2], middle - 0.5 * old / new)
    for target, image in zip(refined.images, fine.share.unknowns, strict=True):
        source, t = parent(image - 1, 1) if image else (0, 0.0)
        before, after, u = parents[source]
        u = _seen_later(space, u, t)
        target[:] = (1 - t) * _sample(space, before, x - t * u) + t * _sample(
            space, after, x + (1 - t) * u
        )
    return refined


def _seen_later(space: Space, u: Floats, t: float) -> Floats:
    """Return u∘(id + t u)⁻¹, the displacement of what passes each node at time t of the step."""
    x, passing = space.coordinates(), u
    for _ in range(6 if t else 0):
        passing = 0.4 * passing + 0.6 * _sample(space, u, x - t * passing)
    return passing


def _sample(space: Space, field: Floats, points: Floats) -> Floats:
    matrix = space.interpolation(points, field.shape[1])
    values = multiply(matrix, field)
    matrix.destroy()
    return values
