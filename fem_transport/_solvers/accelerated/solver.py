"""Descend on the grid from the lowest of several starts, and finish along particles."""

from contextlib import suppress
from dataclasses import replace
from functools import partial

from mpi4py import MPI

from fem_transport._errors import Interrupted
from fem_transport._fem.domain.sampling import sample
from fem_transport._model.problem import Problem
from fem_transport._model.solution import Polish, Solution
from fem_transport._options.parameters import Parameters
from fem_transport._solvers.accelerated import polish, polishing_cell
from fem_transport._solvers.accelerated.cracks import without_cracks
from fem_transport._solvers.accelerated.multistart import MOST_CELLS_ALONE, challenge, lowest_start
from fem_transport._solvers.accelerated.sweeper import Accelerated
from fem_transport._solvers.alternating import driver
from fem_transport._solvers.alternating.cascade import GridCascade, plan
from fem_transport._solvers.alternating.final_energy import on_one_rule
from fem_transport._solvers.alternating.given_start import given_start
from fem_transport._solvers.alternating.sweeps import Descent
from fem_transport._solvers.material import solver as material
from fem_transport._solvers.observer import InnerObserver, Observer, Restarted

__all__ = ["on_one_rule", "prepare", "solve"]

_CLEAR_WIN = 0.85  # If particles cost this share on a coarse grid, the finer grids are left out.


def prepare(problem: Problem, parameters: Parameters, comm: MPI.Comm) -> None:
    """Check the user's terms, and compile the kernels. Does not communicate."""
    if parameters.polish == "auto" and not polish.obstacle(problem, parameters):
        material.prepare(problem, parameters, comm)
    driver.prepare(problem, parameters, comm)


def solve(
    problem: Problem, parameters: Parameters, comm: MPI.Comm, time_groups: int, observer: Observer
) -> Solution:
    """Solve on all ranks. Only rank 0's Solution has nodes, and the rest is the same on all."""
    on_grid = partial(_on_grid, problem, parameters, comm, time_groups)
    if parameters.polish == "off" or (
        driver.is_a_blend(problem, parameters) and not problem.needs_particles
    ):
        return on_grid(observer, may_stop=False)
    if obstacle := polish.obstacle(problem, parameters):
        return _kept(problem, on_grid(observer, may_stop=False), None, obstacle)

    may_stop = problem.domain.cell_count > MOST_CELLS_ALONE
    grid = polish.stored_grid_path(observer) or on_grid(observer, may_stop)
    saving = polish.SavingBoth(observer, grid)
    particles, fault = polish.along_particles(problem, parameters, grid, comm, saving)
    stopped_early = grid.polish is not None
    if particles and not fault:
        particles = without_cracks(problem, parameters, grid, particles, comm)
    if particles is not None and (problem.needs_particles or (stopped_early and not fault)):
        return polish.polished(problem, grid, particles)
    if stopped_early:
        grid = on_grid(Restarted(observer), may_stop=False)
    # Rounding must not decide between equal paths, such as two blends of uniform images.
    if particles and not fault and problem.total(particles) < _below(problem.total(grid), 0.9999):
        return polish.polished(problem, grid, particles)
    return _kept(problem, grid, None if fault else particles, fault)


def _on_grid(
    problem: Problem,
    parameters: Parameters,
    comm: MPI.Comm,
    time_groups: int,
    observer: Observer,
    may_stop: bool,
) -> Solution:
    """Run the alternation. If it `may_stop` on a coarse grid and does, the path has a `polish`."""
    if driver.is_a_blend(problem, parameters):
        return driver.blend(problem, parameters, comm)
    problems = plan(problem, parameters.coarsest_steps)
    small = sum(level.domain.cell_count <= MOST_CELLS_ALONE for level in problems) * may_stop
    # If particles go on from an earlier path, the grid is needed only to confirm that they win.
    first_trial = 0 if polish.has_near_particles(problem) else min(1, small - 1)
    with GridCascade(Accelerated, problems, parameters, comm, time_groups) as cascade:
        descent = driver.resumed(cascade, observer)
        stored = observer.stored_header() or {}
        if problem.guess is not None:
            descent = descent or given_start(cascade, first_trial if small else None)
        else:
            if descent is None or "starts" in stored:
                tried = stored.get("starts", 0)
                descent = lowest_start(cascade, descent, tried, observer, distinct=may_stop)
            challenge(cascade, descent, observer)
        for index in range(max(descent.level, first_trial), small):
            cascade.descend(descent, index, observer)
            if coarse := _if_particles_win(cascade, descent, problem, observer):
                return coarse
        cascade.descend(descent, len(problems) - 1, observer)
        return driver.finished(cascade, descent)


def _if_particles_win(
    cascade: GridCascade, descent: Descent, whole: Problem, observer: Observer
) -> Solution | None:
    """Return the path on the descent's own level, if particles clearly do better there."""
    problem, comm = replace(cascade.problems[descent.level], guess=None), cascade.layout.comm
    grid, silent = driver.finished(cascade, replace(descent)), InnerObserver(comm, observer)
    # After a signal, the next sweep on the grid writes the checkpoint and stops the run.
    with suppress(Interrupted):
        cell = polishing_cell(whole.domain.cell_count, whole.domain.dimension)
        trial, fault = polish.along_particles(problem, cascade.parameters, grid, comm, silent, cell)
        energies = problem.total(grid), problem.total(trial or grid)
        least = _unavoidable(problem, cascade.parameters)
        if not fault and energies[1] - least < _below(energies[0] - least, _CLEAR_WIN):
            return replace(grid, polish=Polish("particles", *energies, problem.domain.shape))
    return None


def _unavoidable(problem: Problem, parameters: Parameters) -> float:
    """Return what every geodesic pays for the difference in mass.

    It says nothing of the two methods.
    """
    walled = parameters.boundary != "free" and parameters.model == "transport"
    if problem.start is None or problem.terms or not walled:
        return 0.0
    centres = problem.domain.cell_centres()
    a, b = (sample(problem.domain, x, centres).mean(axis=0) for x in (problem.start, *problem.ends))
    volume = problem.domain.extent.prod()
    if parameters.source == "l1":
        return float((volume * abs(b - a).mean()) ** 2 / parameters.delta)
    gaps = b - a if parameters.source == "quadratic" else 2 * (b**0.5 - a**0.5)
    return float(volume * (gaps**2).mean() / parameters.delta)


def _kept(
    problem: Problem, grid: Solution, particles: Solution | None, why: str | None
) -> Solution:
    energies = problem.total(grid), None if particles is None else problem.total(particles)
    return replace(grid, polish=Polish("grid", *energies, problem.domain.shape, why))


def _below(energy: float, share: float) -> float:
    """Return that share of an energy.

    With negative intensities or a user's term it can be negative.
    """
    return energy - (1 - share) * abs(energy)
