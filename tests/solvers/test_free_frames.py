"""A path along particles is a geodesic: no frame is held, and its speed is even."""

import numpy as np
import pytest
from helpers import bump, solve
from particles import step_costs

import fem_transport as ft

SIDE = 25
A, B = (0.1 + bump((SIDE, SIDE), (0.5, x), 0.3) for x in (0.4, 0.6))
TIGHT = {"delta": 0.05, "gamma": 0.01, "tol": 1e-4}


@pytest.fixture(
    scope="module", params=[{"start": "blend"}, {"method": "material", "cell": 2}], ids=str
)
def path(request):
    return solve(A, B, steps=4, **TIGHT | request.param)


def test_each_inner_frame_is_optimal(path):
    Y = path.positions
    energy = step_costs(path, n=2)[0].sum()
    for k in (1, 2, 3):
        x, y = np.moveaxis(Y[k], -1, 0)
        for waves, axis in np.ndindex(2, 2):
            nudge = np.zeros_like(Y)
            nudge[k, ..., axis] = (
                0.003 * np.sin(np.pi * (1 + waves) * x) * np.sin(np.pi * (1 + waves) * y)
            )
            less, more = (step_costs(path, Y + sign * nudge, 2)[0].sum() for sign in (-1, 1))
            # This is what the best multiple of the nudge would gain.
            assert (more - less) ** 2 / (8 * (more + less - 2 * energy)) < 2e-4 * energy


def test_the_steps_cost_about_the_same(path):
    costs = step_costs(path, n=2)[0]
    assert costs == pytest.approx(costs.mean(), rel=0.05)


def test_a_disc_that_travels_keeps_its_brightness():
    rows, columns = np.indices((33, 33))
    a, b = (1 / (1 + np.exp(2 * (np.hypot(rows - 16, columns - x) - 5))) for x in (12, 20))
    peaks = solve(a, b, steps=4, delta=0.01, gamma=1e-3).images.max(axis=(1, 2))
    assert peaks == pytest.approx(1, abs=0.2)


def test_the_barycentre_of_two_is_the_middle_of_their_geodesic(path):
    options = {name: getattr(path.parameters, name) for name in ("method", "cell")}
    mean = ft.barycentre([A, B], steps=2, start="blend", quiet=True, **TIGHT | options)
    assert abs(mean.image - path.images[2]).max() < 0.05
    assert mean.energy.total == pytest.approx(path.energy.total / 4, rel=0.1)
    # Equal paths that leave in opposite directions balance, wherever the mesh has gone.
    first = np.diff(mean.positions[:, :2], axis=1)[:, 0]
    assert np.linalg.norm(first.sum(axis=0)) < 0.2 * np.linalg.norm(first[0])
