"""What must be right whichever minimum a solve finds."""

import numpy as np
import pytest
import ufl
from helpers import bump, solve

import fem_transport as ft
from fem_transport._fem.domain import Grid
from fem_transport._fem.domain.correlation import centred
from fem_transport._tasks.supervisor import Supervisor

A, B = (bump((13, 13), (0.5, x), 0.3) for x in (0.35, 0.65))
BOX = np.zeros((13, 13))
BOX[3:7, 2:6] = 1


@pytest.mark.parametrize(
    "options",
    [{"source": "fisher-rao"}, {"source": "fisher-rao", "polish": "off"}, {"method": "material"}],
    ids=str,
)
def test_a_run_never_ends_above_its_start(options):
    options = {"steps": 2, "delta": 0.01, "gamma": 1e-3, "tol": 0.02} | options
    other = np.roll(BOX, (2, 3), (0, 1))
    first = solve(BOX, other, **options)
    # The two energies come from different rules of integration.
    assert solve(BOX, other, start=first, **options).energy.total < 1.05 * first.energy.total


@pytest.mark.parametrize(("before", "after"), [(0, 1), (1, 0), (0.25, 1)])
def test_under_fisher_rao_an_image_fades_in_place(before, after):
    path = solve(before * BOX, after * BOX, source="fisher-rao", steps=2, delta=0.01)
    roots = np.sqrt([before, after])
    assert not path.displacements.any()
    assert path.images[1] == pytest.approx(roots.mean() ** 2 * BOX)
    assert path.energy.total == pytest.approx(4 * np.ptp(roots) ** 2 * BOX.sum() / 12**2 / 0.01)


@pytest.mark.filterwarnings("ignore:The mesh is stretched")
@pytest.mark.parametrize("source", ["quadratic", "fisher-rao"])
def test_under_a_small_delta_a_pulse_moves(source):
    a = np.zeros(33)
    a[8:13] = 1
    path = solve(a, np.roll(a, 6), source=source, steps=4, delta=1e-5, gamma=1e-3)
    assert path.warp([[10]]).item() == pytest.approx(16, abs=0.5)
    # A fade would cost 30,000 or more.
    assert path.energy.total < (0.05 if path.converged else 300)


def drag(step):
    return step.coefficients["c"] * ufl.dot(step.u, step.u)


@pytest.mark.parametrize("method", ["accelerated", "material"])
def test_an_energy_with_no_minimum_names_its_term(method):
    options = {"terms": {"drag": drag}, "coefficients": {"c": -1.0}, "method": method}
    with pytest.raises(ft.SolverError, match=r"no minimum.*'drag'"):
        solve(A, B, steps=2, gamma=1e-3, boundary="periodic", **options)


def test_an_energy_below_zero_is_no_silent_distance():
    options = {"terms": {"drag": drag}, "coefficients": {"c": -1.0}, "tol": 0.02}
    with pytest.warns(RuntimeWarning, match=r"below zero.*'drag'"):
        assert solve(A, B, steps=1, delta=100, gamma=1e-3, **options).distance == 0


def test_negative_intensities_that_earn_without_end_are_named():
    with pytest.raises(ft.SolverError, match=r"no minimum.*negative intensities"):
        solve(A - 0.5, B - 0.5, steps=2, boundary="periodic", allow_negative=True)


def test_the_mean_of_places_on_a_circle_is_the_best_of_all():
    circle, random = Grid.of_pixels((10, 10), periodic=True), np.random.default_rng(0)
    for _ in range(20):
        places, weights = random.random((4, 2)), random.random(4)
        gaps = (places[:, None] - np.linspace(0, 1, 1000)[:, None] + 0.5) % 1 - 0.5
        found = np.average(centred(circle, places, weights) ** 2, 0, weights)
        assert found == pytest.approx(np.average(gaps**2, 0, weights).min(axis=0), abs=1e-5)


def test_the_history_holds_the_rows_as_they_happened(monkeypatch):
    heard = []
    monkeypatch.setattr(Supervisor, "report", lambda _, row: heard.append(row))
    assert list(solve(BOX, np.roll(BOX, 3, 1), steps=2, start="blend").history) == heard


def test_under_one_rule_no_sweep_raises_the_energy():
    history = solve(A + 1, B + 1, steps=3, polish="off", start="blend", tol=1e-5).history
    energies = [row.energy for row in history]
    assert len(energies) > 8 and (np.diff(energies) <= 0).all()


def test_the_default_method_takes_landmarks_a_mask_and_bending():
    quick = {"steps": 2, "tol": 0.02}
    points = np.array([[[4, 4]], [[6, 5]]])
    flat = solve(np.ones((13, 13)), np.ones((13, 13)), landmarks=points, **quick)
    assert flat.warp(points[0]) == pytest.approx(points[1], abs=0.1)

    mask = np.zeros(A.shape, bool)
    mask[:3, :4] = True
    one, other = (solve(A, np.where(mask, v, B), mask=[None, mask], **quick) for v in (1, np.nan))
    assert one.energy == other.energy
    assert one.distance == pytest.approx(solve(A, B, **quick).distance, rel=0.05)

    assert solve(A, B, bend=0.1, **quick).energy.extra["bending"] > 0
    with pytest.raises(ft.InputError, match=r"bend= acts along particles, and polish='off'"):
        solve(A, B, bend=0.1, polish="off")
