"""Descend from the plain blend, as in section 5 of the paper."""

from mpi4py import MPI

from fem_transport._model.problem import Problem
from fem_transport._model.solution import Solution
from fem_transport._options.parameters import Parameters
from fem_transport._solvers.alternating import driver
from fem_transport._solvers.alternating.cascade import GridCascade, plan
from fem_transport._solvers.alternating.driver import prepare
from fem_transport._solvers.alternating.final_energy import on_one_rule
from fem_transport._solvers.alternating.given_start import given_start
from fem_transport._solvers.observer import Observer
from fem_transport._solvers.paper.sweeper import Published

__all__ = ["on_one_rule", "prepare", "solve"]


def solve(
    problem: Problem, parameters: Parameters, comm: MPI.Comm, time_groups: int, observer: Observer
) -> Solution:
    """Solve on all ranks. Only rank 0 gets the nodal arrays, and all ranks get the rest."""
    if driver.is_a_blend(problem, parameters):
        return driver.blend(problem, parameters, comm)
    problems = plan(problem, parameters.coarsest_steps)
    with GridCascade(Published, problems, parameters, comm, time_groups) as cascade:
        descent = driver.resumed(cascade, observer) or given_start(cascade)
        cascade.descend(descent, len(problems) - 1, observer)
        return driver.finished(cascade, descent)
