"""Do what every method on the grid does before and after its descent."""

from functools import partial

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

from fem_transport._errors import InputError
from fem_transport._fem.domain import Mesh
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
from fem_transport._solvers.stalling import stall_warning

_TRIAL_SWEEPS = 5  # This many sweeps show whether the user's PETSc options have stalled a descent.


def prepare(problem: Problem, parameters: Parameters, comm: MPI.Comm) -> None:
    """Check the user's terms, and compile the kernels. This does not communicate."""
    on_mesh = isinstance(problem.domain, Mesh)
    compile_ahead(physics_of(problem, parameters), on_mesh, comm.rank, comm.size)
    if problem.terms:
        _check_finite(problem, parameters, comm)


def finished(cascade: GridCascade, descent: Descent) -> Solution:
    """Return the solution on the descent's level, with its true energy. This is collective."""
    descent.previous = descent.state  # This frees memory for the result.
    level = cascade.level(descent.level)
    tol, further = cascade.parameters.tol, partial(_after_more_sweeps, cascade, descent)
    settled = descent.has_settled(tol)
    extent = level.problem.domain.extent
    stall = stall_warning(descent.energies[-1], further, tol, extent) if settled else None
    with PETSc.Log.Stage("Gather"):
        state, energies, quadrature, warnings = final_energy(level, descent.state, descent.audit)
        paths = whole_paths(level, state)
    warnings += (stall,) if stall else ()
    rows = cascade.layout.comm.bcast(tuple(descent.history))
    return Solution(
        *paths, energies, settled and not warnings, rows, quadrature, warnings, stall=stall
    )


def _after_more_sweeps(cascade: GridCascade, descent: Descent) -> float:
    trial = Descent(descent.state, descent.state, energies=descent.energies[-1:])
    with cascade.sweeper(descent.level) as sweeper:
        for _ in range(_TRIAL_SWEEPS):
            sweeper.sweep(trial)
    return trial.energies[-1]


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
    """Return the descent that the checkpoint holds, if it holds one."""
    stored = observer.stored_header() or {}
    if "level" not in stored:
        return None
    return cascade.unpack(stored, observer.stored_field)


def is_a_blend(problem: Problem, parameters: Parameters) -> bool:
    """Tell whether the plain blend is known to be the lowest path, so that no descent is needed.

    It is if all images are equal. Under the L¹ source it also is if no channel both gains and loses
    mass: between walls every path pays for the difference, and the blend pays for nothing else.
    Under Fisher–Rao the same goes for two images that differ by a factor, as black does from any.
    None of that holds with a user's term, which may cost something at rest or reward motion.
    """
    if problem.terms:
        return False
    if parameters.source == "l1" and problem.start is not None and parameters.boundary != "free":
        change = problem.ends[0] - problem.start
        return bool(((change >= 0).all(axis=0) | (change <= 0).all(axis=0)).all())
    if (
        parameters.source == "fisher-rao"
        and problem.start is not None
        and parameters.boundary != "free"
    ):
        a, b = problem.start, problem.ends[0]
        return np.allclose(a * b.mean(axis=0), b * a.mean(axis=0), 1e-9, 0)
    return all(np.array_equal(problem.first, end) for end in problem.ends)


def blend(problem: Problem, parameters: Parameters, comm: MPI.Comm) -> Solution:
    """Return the path that `is_a_blend` speaks of. Between equal images it is free of rounding."""
    domain, first, change = problem.domain, problem.first, problem.ends[0] - problem.first
    paths, steps, cost = len(problem.ends), problem.steps, 0.0
    still = np.zeros((len(first), domain.dimension))
    if change.any():
        cells = np.arange(domain.cell_count)
        cost = float(
            step_energies(problem, parameters, cells, 1, still, first, *problem.ends).sum()
        )
    own = slice(None if comm.rank == 0 else 0)
    images = np.linspace(first[own], problem.ends[0][own], steps + 1)
    if parameters.source == "fisher-rao" and change.any():  # The roots change at an even pace.
        images[1:-1] = np.linspace(images[0] ** 0.5, images[-1] ** 0.5, steps + 1)[1:-1] ** 2
    return Solution(
        images=np.tile(images, (paths, 1, 1, 1)),
        motion=np.tile(still[own], (paths, steps, 1, 1)),
        sources=np.tile(np.diff(images, axis=0), (paths, 1, 1, 1)),
        energies=(Energy(0.0, cost, 0.0),) * paths,
        converged=True,
        history=(),
    )
