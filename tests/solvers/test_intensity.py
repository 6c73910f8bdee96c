from mpi4py import MPI

import numpy as np
import pytest

from fem_transport._fem.domain import Grid
from fem_transport._model.problem import Problem
from fem_transport._options.parameters import Parameters
from fem_transport._solvers.accelerated.sweeper import Accelerated
from fem_transport._solvers.alternating.cascade import GridCascade
from fem_transport._solvers.alternating.intensity import IntensitySolver
from fem_transport._solvers.alternating.level import State


@pytest.mark.parametrize("star", [False, True])
def test_the_space_time_operator_is_symmetric_positive_and_its_solve_is_the_minimum(star):
    random, grid = np.random.default_rng(0), Grid.of_pixels((4, 5), False)
    a, b = random.random((2, grid.node_count, 1))
    problem = (
        Problem(grid, None, (a, b), (0.3, 0.7), 2) if star else Problem(grid, a, (b,), (1.0,), 3)
    )
    with GridCascade(
        Accelerated, [problem], Parameters(allow_negative=True), MPI.COMM_SELF, 1
    ) as cascade:
        level = cascade.level(0)
        solver = cascade.own(IntensitySolver(level, rtol=1e-12, iterations=500))
        empty = level.empty_state()
        state = State(empty.images, 0.1 + 0.01 * random.normal(size=empty.displacements.shape))
        before = level.energy(state)
        solver.refresh(state)
        best = solver.improve(state)
        assert level.energy(best) < before
        assert abs(solver.gradient(best)).max() < 1e-10

        x, y = map(cascade.own, solver.hessian.createVecs())
        columns = []
        for unit in np.eye(x.size):
            x.array[:] = unit
            solver.hessian.mult(x, y)
            columns.append(y.array.copy())
    assert np.array(columns) == pytest.approx(np.transpose(columns), abs=1e-13)
    assert np.linalg.eigvalsh(columns).min() > 0
