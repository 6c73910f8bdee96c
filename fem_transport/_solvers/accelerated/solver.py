"""Descend from the lowest of several starts."""

from mpi4py import MPI

from fem_transport._model.problem import Problem
from fem_transport._model.solution import Solution
from fem_transport._options.parameters import Parameters
from fem_transport._solvers.accelerated.multistart import challenge, lowest_start
from fem_transport._solvers.accelerated.sweeper import Accelerated
from fem_transport._solvers.alternating import driver
from fem_transport._solvers.alternating.cascade import GridCascade
from fem_transport._solvers.alternating.driver import prepare
from fem_transport._solvers.alternating.final_energy import on_one_rule
from fem_transport._solvers.alternating.sweeps import Descent
from fem_transport._solvers.observer import Observer

__all__ = ["on_one_rule", "prepare", "solve"]


def solve(
    problem: Problem, parameters: Parameters, comm: MPI.Comm, time_groups: int, observer: Observer
) -> Solution:
    """Collective. Only rank 0's Solution has nodes; the rest of it is the same on all ranks."""
    return driver.solve(Accelerated, _begin, problem, parameters, comm, time_groups, observer)


def _begin(
    cascade: GridCascade[Accelerated], descent: Descent | None, observer: Observer
) -> Descent:
    stored = observer.stored_header() or {}
    if descent is None or "starts" in stored:
        descent = lowest_start(cascade, descent, stored.get("starts", 0), observer)
    challenge(cascade, descent, observer)
    return descent
