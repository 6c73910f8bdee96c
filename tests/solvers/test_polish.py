"""The default method finishes along particles, where that ends lower than the pixel grid."""

import json
import os
import signal

import numpy as np
import pytest
from helpers import bump, solve

import fem_transport as ft
from fem_transport._solvers.accelerated import solver
from fem_transport._solvers.accelerated.sweeper import Accelerated
from fem_transport._tasks.supervisor import Supervisor

A, B = (bump((11, 13), (0.4, x), 0.3) for x in (0.45, 0.55))
QUICK = {"steps": 2, "delta": 0.01, "start": "blend", "tol": 0.02}


def facts(folder):
    return json.loads((folder / "summary.json").read_text())


@pytest.mark.parametrize(("side", "shift", "steps"), [(12, (1, 2), 3), (6, (1, 0, 1), 2)])
def test_a_box_moves_evenly_by_fractions_of_a_pixel(side, shift, steps, tmp_path):
    d = len(shift)
    box = np.zeros((side,) * d)
    box[(slice(2, 2 + side // 3 + 1),) * d] = 1
    moved, way = np.roll(box, shift, range(d)), np.divide(shift, side)
    path = solve(
        box, moved, boundary="periodic", output=tmp_path, **QUICK | {"steps": steps, "tol": 0.002}
    )
    exact = box.mean() * (way @ way)
    assert path.energy.total == pytest.approx(exact, rel=0.05)
    assert abs(np.diff(path.positions, axis=0) - way / steps).max() < 0.1 / side
    assert facts(tmp_path)["polish"]["grid_energy"] > 1.5 * exact


@pytest.mark.parametrize("boundary", ["fixed", "slip", "free", "periodic"])
def test_a_polished_path_has_the_arrays_of_the_grids_and_both_energies(boundary, tmp_path):
    a, b = (image[..., None] * [1, 0.5, 0.8] if boundary == "slip" else image for image in (A, B))
    grid = solve(a, b, boundary=boundary, polish="off", **QUICK)
    path = solve(a, b, boundary=boundary, output=tmp_path, **QUICK)
    for name in "images", "displacements", "sources":
        assert getattr(path, name).shape == getattr(grid, name).shape
    assert path.positions.shape == (3, 11, 13, 2) and not hasattr(grid, "positions")
    assert np.array_equal(path.images[[0, -1]], [a, b]) and path.images.min() >= 0
    polish = facts(tmp_path)["polish"]
    assert polish["kept"] == "particles"
    assert polish["grid_energy"] == pytest.approx(grid.energy.total)
    assert polish["particle_energy"] == path.energy.total < grid.energy.total
    across, along = abs(path.displacements[:, [0, -1]]).max(axis=(0, 1, 2))
    assert (across > 0, along > 0) == (boundary in ("free", "periodic"), boundary != "fixed")


def test_the_grid_is_kept_where_particles_gain_nothing(tmp_path):
    path = solve(np.full((5, 5), 0.5), np.ones((5, 5)), output=tmp_path, **QUICK)
    polish = facts(tmp_path)["polish"]
    assert polish["kept"] == "grid" and not hasattr(path, "positions")
    assert polish["particle_energy"] == pytest.approx(polish["grid_energy"], rel=1e-3)


def test_barycentres_and_distances_are_polished():
    means, matrices = (
        [call([A, B], polish=polish, quiet=True, **QUICK) for polish in ("auto", "off")]
        for call in (ft.barycentre, ft.distances)
    )
    assert means[0].energy.total < 0.9 * means[1].energy.total
    assert means[0].positions.shape == (2, 3, 11, 13, 2)
    assert means[0].images.shape == means[1].images.shape
    assert matrices[0][0, 1] < 0.95 * matrices[1][0, 1]


@pytest.mark.parametrize("stops_early", [False, True])
def test_a_run_that_is_stopped_in_the_polish_does_not_repeat_the_grid(
    stops_early, tmp_path, monkeypatch
):
    a, b = (bump((27, 27), (0.5, x), 0.25) for x in (0.47, 0.53))
    options = QUICK | {"steps": 3, "coarsest_steps": 2} if stops_early else QUICK
    if stops_early:  # A large picture leaves out the levels with the most nodes and steps.
        monkeypatch.setattr(solver.solve, "__defaults__", (solver.Strategy(hand_over=200),))
    whole = solve(a, b, output=tmp_path / "whole", **options)
    polish, store = facts(tmp_path / "whole")["polish"], Supervisor.store
    assert polish["grid_shape"] == ([14, 14] if stops_early else [27, 27])

    def store_and_stop(self, header, fields):
        store(self, header, fields)
        if "particles" in header:
            os.kill(os.getpid(), signal.SIGINT)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Supervisor, "store", store_and_stop)
        solve(a, b, output=tmp_path / "cut", **options)
    monkeypatch.delattr(Accelerated, "sweep")
    path = solve(a, b, output=tmp_path / "cut", resume=True, **options)
    assert facts(tmp_path / "cut")["polish"]["grid_energy"] == polish["grid_energy"]
    assert path.energy.total == pytest.approx(whole.energy.total, rel=1e-3)
    assert len(path.history) == len(whole.history) and path.converged


def test_detail_that_a_coarse_grid_misses_does_not_count_against_particles(tmp_path):
    noise = 0.3 * np.random.default_rng(0).random((2, 41, 41))
    a, b = noise + [bump((41, 41), (0.5, x), 0.2) for x in (0.48, 0.52)]
    solve(a, b, steps=2, gamma=2e-3, start="blend", tol=0.02, output=tmp_path)
    polish = facts(tmp_path)["polish"]
    assert (polish["kept"], polish["grid_shape"]) == ("particles", [21, 21])
    assert polish["particle_energy"] > polish["grid_energy"]
