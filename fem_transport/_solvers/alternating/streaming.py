"""Move a distributed state to and from whole arrays, one field at a time."""

from collections.abc import Callable, Iterator

import numpy as np

from fem_transport._arrays import Floats
from fem_transport._model.solution import Energy
from fem_transport._solvers.alternating.level import Level, State


def whole_fields(
    level: Level, state: State, prefix: str = ""
) -> Iterator[tuple[str, Floats | None]]:
    """Each free image and each displacement by name, on rank 0. Collective."""
    for name, group, field in _fields(level, state):
        yield prefix + name, _gather(level, group, field)


def state_from(level: Level, whole: Callable[[str], Floats], prefix: str = "") -> State:
    """The inverse of `whole_fields`. All ranks call `whole` with the same names, in one order."""
    state = level.empty_state()
    for name, _, field in _fields(level, state):
        values = whole(prefix + name)
        if field is not None:
            field[:] = level.space.part(values)
    return state


def whole_paths(level: Level, state: State) -> tuple[Floats, Floats, Floats, tuple[Energy, ...]]:
    """The images, displacements and sources of a Solution on rank 0, and its energies."""
    problem, share = level.problem, level.share
    paths, steps = len(problem.ends), problem.steps
    energies = steps * level.step_energies(state).reshape(paths, steps, 3).sum(axis=1)
    sources = {}
    for step, _ in level.visit(level.images(state), state.displacements):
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
    return images, motion, added, tuple(Energy(*parts) for parts in energies.tolist())


def _fields(level: Level, state: State) -> Iterator[tuple[str, int, Floats | None]]:
    """Every field's name, the group that owns it, and this rank's part if it has one."""
    share, problem = level.share, level.problem
    images = dict(zip(share.unknowns, state.images, strict=True))
    displacements = dict(zip(share.steps, state.displacements, strict=True))
    for image in range(problem.step_count):
        if problem.given(image) is None:
            yield f"image{image}", share.group_of_image(image), images.get(image)
    for step in range(problem.step_count):
        yield f"displacement{step}", share.group_of_step(step), displacements.get(step)


def _gather(level: Level, group: int, field: Floats | None) -> Floats | None:
    layout = level.layout
    whole = None if field is None else level.space.gather(field)
    if group == 0 or layout.space.rank:
        return whole
    if layout.group == 0:
        return layout.time.recv(source=group)
    if whole is not None:
        layout.time.send(whole, 0)
    return None
