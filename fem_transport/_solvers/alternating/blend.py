"""Make the simplest first guess, which is a cross-fade."""

from fem_transport._arrays import Floats
from fem_transport._fem.domain.sampling import sample
from fem_transport._solvers.alternating.level import Level, State


def blend(level: Level, shifts: Floats | None = None, detours: Floats | None = None) -> State:
    """Fade each path's start into its end, while both travel along the path's shift.

    With `shifts`, the images of a geodesic may also leave that line, by `detours` (K + 1, d).
    """
    problem, state, x = level.problem, level.empty_state(), level.space.coordinates()

    def aside(image: int) -> Floats | float:
        return 0.0 if detours is None else detours[image]

    def moved(values: Floats, shift: Floats | None, fraction: float) -> Floats:
        if shift is None:
            return level.space.part(values)
        return sample(problem.domain, values, x - fraction * shift - aside(image))

    for target, image in zip(state.images, level.share.unknowns, strict=True):
        path, place = divmod(image, problem.steps)
        t, shift = place / problem.steps, None if shifts is None else shifts[path]
        target[:] = t * moved(problem.ends[path], shift, t - 1)
        if problem.start is not None:
            target += (1 - t) * moved(problem.start, shift, t)
            continue
        for other, (end, weight) in enumerate(zip(problem.ends, problem.weights, strict=True)):
            offset = None if shifts is None else t * shifts[path] - shifts[other]
            target += (1 - t) * weight * moved(end, offset, 1)
    if shifts is not None and level.parameters.boundary in ("free", "periodic"):
        for u, step in zip(state.displacements, level.share.steps, strict=True):
            u[:] = shifts[step // problem.steps] / problem.steps + aside(step + 1) - aside(step)
    return state
