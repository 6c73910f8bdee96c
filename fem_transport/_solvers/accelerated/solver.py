"""The default strategy: starts, the alternation on coarse grids, and then particles.

A finer grid is solved only as long as the particles have not beaten a coarser one.
"""

from dataclasses import dataclass, replace

from mpi4py import MPI

from fem_transport._model.problem import Problem
from fem_transport._model.solution import Solution
from fem_transport._options.parameters import Parameters
from fem_transport._solvers import settings
from fem_transport._solvers.accelerated import polish
from fem_transport._solvers.accelerated.multistart import lowest_start
from fem_transport._solvers.accelerated.released import migrated
from fem_transport._solvers.accelerated.starts import STARTS, Start
from fem_transport._solvers.accelerated.sweeper import Accelerated
from fem_transport._solvers.alternating import driver
from fem_transport._solvers.alternating.cascade import GridCascade, plan
from fem_transport._solvers.alternating.final_energy import on_one_rule
from fem_transport._solvers.alternating.given_start import given_start, or_its_start
from fem_transport._solvers.material import solver as material
from fem_transport._solvers.observer import Observer

__all__ = ["on_one_rule", "prepare", "solve"]


@dataclass(frozen=True)
class Strategy:
    """These are the stages. `benchmarks/ablation.py` leaves each of them out in turn."""

    starts: tuple[Start, ...] = STARTS
    hand_over: int = settings.HAND_OVER  # Particles take over from a grid of at most so many cells.


def solve(
    problem: Problem,
    parameters: Parameters,
    comm: MPI.Comm,
    time_groups: int,
    observer: Observer,
    strategy: Strategy = Strategy(),
) -> Solution:
    """Solve on all ranks. Only rank 0 gets the nodal arrays, and all ranks get the rest."""
    if driver.is_a_blend(problem, parameters) and not polish.is_needed(problem, parameters):
        return driver.blend(problem, parameters, comm)
    problems = plan(problem.for_the_grid(), parameters.coarsest_steps)
    observer, last = migrated(observer, problems), len(problems) - 1
    obstacle = polish.obstacle(problem, parameters)
    polishes = parameters.polish == "auto" and not obstacle
    coarse = polish.hand_over_level(problems, strategy.hand_over) if polishes else last

    with GridCascade(Accelerated, problems, parameters, comm, time_groups) as grid:
        grid.slack = settings.GRID_SLACK if polishes else 1
        descent = driver.resumed(grid, observer)
        if problem.guess is not None:
            descent = descent or given_start(grid, polishes, coarse)
        elif descent is None or "starts" in (observer.stored_header() or {}):
            descent = lowest_start(grid, strategy.starts, descent, coarse, observer)
        if not polishes:
            grid.descend(descent, last, observer)
            path = or_its_start(grid, driver.finished(grid, descent))
            return path if parameters.polish == "off" else polish.kept(problem, path, obstacle)

        with polish.Particles(problem, grid, observer) as particles:
            for level in range(max(coarse, descent.level), last + 1):
                grid.descend(descent, level, particles.in_checkpoints())
                path = driver.finished(grid, replace(descent))
                if better := particles.against(descent, path):
                    return better
            return particles.beaten_by(or_its_start(grid, path))


def prepare(problem: Problem, parameters: Parameters, comm: MPI.Comm) -> None:
    """Check the user's terms, and compile the kernels. This does not communicate."""
    if parameters.polish == "auto" and not polish.obstacle(problem, parameters):
        material.prepare(problem, parameters, comm)
    else:
        polish.refuse_what_needs_particles(problem, parameters)
    driver.prepare(problem, parameters, comm)
