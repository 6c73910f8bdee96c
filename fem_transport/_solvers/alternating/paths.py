"""Solve for the paths of a problem: start or resume, descend, gather."""

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

from fem_transport._model.parameters import Parameters
from fem_transport._model.problem import Problem
from fem_transport._model.solution import Energy, Solution
from fem_transport._solvers.alternating.cascade import Cascade, plan
from fem_transport._solvers.alternating.multistart import challenge, lowest_start
from fem_transport._solvers.alternating.starts import blend
from fem_transport._solvers.alternating.streaming import whole_paths
from fem_transport._solvers.alternating.sweeps import Descent
from fem_transport._solvers.observer import Observer


def solve(
    problem: Problem, parameters: Parameters, comm: MPI.Comm, time_groups: int, observer: Observer
) -> Solution:
    """Collective. Only rank 0's Solution has nodes; the rest of it is the same on all ranks."""
    if _is_at_rest(problem):
        return _at_rest(problem, comm)
    problems = plan(problem, parameters.coarsest_steps)
    with Cascade(problems, parameters, comm, time_groups) as cascade:
        descent = _begin(cascade, observer)
        if parameters.method == "accelerated":
            challenge(cascade, descent, observer)
        cascade.descend(descent, len(problems) - 1, observer)
        descent.previous = descent.state  # makes room for the result
        with PETSc.Log.Stage("Gather"):
            paths = whole_paths(cascade.level(descent.level), descent.state)
    return Solution(*paths, descent.has_settled(parameters.tol), comm.bcast(tuple(descent.history)))


def _begin(cascade: Cascade, observer: Observer) -> Descent:
    stored = observer.stored_header() or {}
    descent = cascade.unpack(stored, observer.stored_field) if "level" in stored else None
    if descent is not None and descent.history:
        cascade.began -= descent.history[-1].seconds
    if descent is not None and "starts" not in stored:
        return descent
    if cascade.parameters.method == "accelerated":
        return lowest_start(cascade, descent, stored.get("starts", 0), observer)
    state = blend(cascade.level(0))
    return Descent(state, state, energies=[cascade.level(0).energy(state)])


def _is_at_rest(problem: Problem) -> bool:
    """Whether all given images are equal. Then the constant path is exact, free of rounding."""
    return all(np.array_equal(problem.first, end) for end in problem.ends)


def _at_rest(problem: Problem, comm: MPI.Comm) -> Solution:
    image = problem.first if comm.rank == 0 else problem.first[:0]
    paths, steps = len(problem.ends), problem.steps
    return Solution(
        images=np.tile(image, (paths, steps + 1, 1, 1)),
        motion=np.zeros((paths, steps, len(image), problem.domain.dimension)),
        sources=np.zeros((paths, steps, *image.shape)),
        energies=(Energy(0.0, 0.0, 0.0),) * paths,
        converged=True,
        history=(),
    )
