"""Choose between the methods that alternate."""

from importlib import import_module
from typing import Any

from fem_transport._model.parameters import Parameters
from fem_transport._model.problem import Problem
from fem_transport._model.solution import Solution


def solve(problem: Problem, parameters: Parameters, *where: Any) -> Solution:
    solver = import_module(f"fem_transport._solvers.{parameters.method}.solver")
    return solver.solve(problem, parameters, *where)
