"""Move a distributed state to and from whole arrays, one field at a time."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from fem_transport._arrays import Floats
from fem_transport._fem.parallel.collective import large
from fem_transport._solvers.alternating.kernels.rule import QuadratureRule
from fem_transport._solvers.alternating.level import Level, State


def whole_fields(
    level: Level, state: State, prefix: str = ""
) -> Iterator[tuple[str, Floats | None]]:
    """Yield each unknown image and each displacement by name, on rank 0. This is collective."""
    for name, group, field in _fields(level, state):
        yield prefix + name, _gather(level, group, field)


def state_from(level: Level, whole: Callable[[str], Floats], prefix: str = "") -> State:
    """Undo `whole_fields`. All ranks call `whole` with the same names, in one order."""
    state = level.empty_state()
    for name, _, field in _fields(level, state):
        values = whole(prefix + name)
        if field is not None:
            field[:] = level.space.part(values)
    return state


def whole_rules(level: Level, state: State) -> Iterator[tuple[str, Floats | None]]:
    """Yield the pieces of all cells for each step by name, on rank 0. This is collective."""
    rules, space = dict(zip(level.share.steps, level.rules(state), strict=True)), level.space
    for step in range(level.problem.step_count):
        whole: np.ndarray | None = None
        if step in rules and (parts := space.comm.gather((space.cells, rules[step].pieces))):
            whole = np.empty(space.domain.cell_count, np.int16)
            for cells, pieces in parts:
                whole[cells] = pieces
        yield f"pieces{step}", _to_root(level, level.share.group_of_step(step), whole)


def rules_from(level: Level, whole: Callable[[str], Floats]) -> tuple[QuadratureRule, ...]:
    """Undo `whole_rules`. It is called like `state_from`."""
    every = ((step, whole(f"pieces{step}")) for step in range(level.problem.step_count))
    return tuple(
        QuadratureRule(p[level.space.cells].astype(np.int16))
        for step, p in every
        if step in level.share.steps
    )


def whole_paths(level: Level, state: State) -> tuple[Floats, Floats, Floats]:
    """Gather the images, displacements and sources of a `Solution` on rank 0."""
    problem, share = level.problem, level.share
    paths, steps = len(problem.ends), problem.steps
    sources = {}
    for step, _ in level.visit(level.images(state), replace(state, rules=())):
        weighted = level.assembler.assemble("sources").nodal
        sources[step] = weighted[:, :-1] / weighted[:, -1:]

    nodes = problem.domain.node_count if level.layout.comm.rank == 0 else 0
    images = np.empty((paths, steps + 1, nodes, problem.channels))
    motion = np.empty((paths, steps, nodes, problem.domain.dimension))
    added = np.empty((paths, steps, nodes, problem.channels))
    unknowns = dict(zip(share.unknowns, state.images, strict=True))
    displacements = dict(zip(share.steps, state.displacements, strict=True))

    def image(number: int) -> Floats | None:
        given = problem.given(number)
        return (
            _gather(level, share.group_of_image(number), unknowns.get(number))
            if given is None
            else given
        )

    def keep(target: Floats, whole: Floats | None) -> None:
        if nodes:
            target[:] = whole

    keep(images[:, 0], image(0))
    for step in range(problem.step_count):
        (path, place), group = divmod(step, steps), share.group_of_step(step)
        keep(images[path, place + 1], image(step + 1))
        keep(motion[path, place], _gather(level, group, displacements.get(step)))
        keep(added[path, place], _gather(level, group, sources.pop(step, None)))
    return images, motion, added


def _fields(level: Level, state: State) -> Iterator[tuple[str, int, Floats | None]]:
    """Yield every field's name, the group that owns it, and this rank's part if it has one."""
    share, problem = level.share, level.problem
    images = dict(zip(share.unknowns, state.images, strict=True))
    displacements = dict(zip(share.steps, state.displacements, strict=True))
    for image in range(problem.step_count):
        if problem.given(image) is None:
            yield f"image{image}", share.group_of_image(image), images.get(image)
    for step in range(problem.step_count):
        yield f"displacement{step}", share.group_of_step(step), displacements.get(step)


def _gather(level: Level, group: int, field: Floats | None) -> Floats | None:
    return _to_root(level, group, None if field is None else level.space.gather(field))


def _to_root(level: Level, group: int, whole: Floats | None) -> Floats | None:
    layout = level.layout
    if group == 0 or layout.space.rank:
        return whole
    if layout.group == 0:
        return large(layout.time).recv(source=group)
    if whole is not None:
        large(layout.time).send(whole, 0)
    return None
