"""What every method on the grid does before and after its descent."""

from dataclasses import replace

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

from fem_transport._errors import InputError
from fem_transport._fem.domain import QuadMesh
from fem_transport._fem.parallel.partition import cells_of_rank
from fem_transport._model.problem import Problem
from fem_transport._model.solution import Energy, Solution
from fem_transport._options.parameters import Parameters
from fem_transport._solvers.alternating.cascade import GridCascade
from fem_transport._solvers.alternating.final_energy import final_energy
from fem_transport._solvers.alternating.gathering import whole_paths
from fem_transport._solvers.alternating.kernels.build import compile_ahead
from fem_transport._solvers.alternating.kernels.loop import FOLDED, physics_of, step_energies
from fem_transport._solvers.alternating.sweeps import Descent
from fem_transport._solvers.observer import Observer


def prepare(problem: Problem, parameters: Parameters, comm: MPI.Comm) -> None:
    """Check the user's terms, and compile the kernels. Does not communicate."""
    on_mesh = isinstance(problem.domain, QuadMesh)
    compile_ahead(physics_of(problem, parameters), on_mesh, comm.rank, comm.size)
    if problem.terms:
        _check_finite(problem, parameters, comm)


def finished(cascade: GridCascade, descent: Descent) -> Solution:
    """The solution on the descent's level, with its true energy. Collective."""
    descent.previous = descent.state  # This makes room for the result.
    level = cascade.level(descent.level)
    with PETSc.Log.Stage("Gather"):
        state, energies, quadrature, warnings = final_energy(level, descent.state, descent.audit)
        paths = whole_paths(level, state)
    # The history ends at the energy that is reported.
    total = float(np.dot(level.problem.weights, [energy.total for energy in energies]))
    if cascade.kind.adapts:
        descent.lift_history(total)
    history = [*descent.history[:-1], *(replace(row, energy=total) for row in descent.history[-1:])]
    converged = descent.has_settled(cascade.parameters.tol) and not warnings
    rows = cascade.layout.comm.bcast(tuple(history))
    return Solution(*paths, energies, converged, rows, quadrature, warnings)


def _check_finite(problem: Problem, parameters: Parameters, comm: MPI.Comm) -> None:
    domain, image = problem.domain, problem.first
    cells, u = cells_of_rank(domain, comm.rank, comm.size), np.zeros((len(image), domain.dimension))
    parts = step_energies(problem, parameters, cells, 2, u, image, problem.ends[-1])
    for name, part in zip(physics_of(problem, parameters).terms, parts, strict=True):
        if any(term.name == name for term in problem.terms) and not abs(part) < FOLDED:
            raise InputError(
                f"The term {name!r} is not finite at u = 0, where a solve begins. It must be "
                "finite there in the whole domain, its boundary included."
            )


def resumed(cascade: GridCascade, observer: Observer) -> Descent | None:
    """The descent that the checkpoint holds, if it holds one."""
    stored = observer.stored_header() or {}
    if "level" not in stored:
        return None
    descent = cascade.unpack(stored, observer.stored_field)
    if descent.history:
        cascade.began -= descent.history[-1].seconds
    return descent


def is_at_rest(problem: Problem) -> bool:
    """Whether all images are equal. Then the constant path is exact, free of rounding.

    A user's term may cost something at rest, or reward motion.
    """
    return not problem.terms and all(np.array_equal(problem.first, end) for end in problem.ends)


def at_rest(problem: Problem, comm: MPI.Comm) -> Solution:
    """The constant path."""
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
