"""Descend from the plain blend."""

from mpi4py import MPI

from fem_transport._model.problem import Problem
from fem_transport._model.solution import Solution
from fem_transport._options.parameters import Parameters
from fem_transport._solvers.alternating import driver
from fem_transport._solvers.alternating.blend import blend
from fem_transport._solvers.alternating.cascade import GridCascade
from fem_transport._solvers.alternating.driver import prepare
from fem_transport._solvers.alternating.final_energy import on_one_rule
from fem_transport._solvers.alternating.sweeps import Descent
from fem_transport._solvers.observer import Observer
from fem_transport._solvers.paper.sweeper import Published

__all__ = ["on_one_rule", "prepare", "solve"]


def solve(
    problem: Problem, parameters: Parameters, comm: MPI.Comm, time_groups: int, observer: Observer
) -> Solution:
    """Collective. Only rank 0's Solution has nodes; the rest of it is the same on all ranks."""
    return driver.solve(Published, _begin, problem, parameters, comm, time_groups, observer)


def _begin(cascade: GridCascade[Published], descent: Descent | None, _: Observer) -> Descent:
    if descent is not None:
        return descent
    state = blend(cascade.level(0))
    return Descent(state, state, energies=[cascade.level(0).energy(state)])
