"""A user's law takes the place of a built-in term, and reads coefficients that vary in space."""

import json

import numpy as np
import pytest
import ufl
from helpers import bump, script, solve
from PIL import Image
from steps import REPLACED

import fem_transport as ft
from fem_transport._fem.compiler import cache

A, B = (bump((11, 11), centre, 0.35) for centre in (0.4, 0.6))
STIFF = {"viscous": lambda step: step.coefficients["c"] * ft.terms.viscous(step)}
MATERIAL = {"steps": 2, "method": "material", "cell": 1}


@pytest.mark.filterwarnings("ignore:The solve stopped")
@pytest.mark.parametrize("method", ["accelerated", "paper", "material"])
def test_twice_the_law_is_twice_gamma_and_a_new_value_compiles_nothing(method, monkeypatch):
    options = {"steps": 2, "method": method, "max_sweeps": 4}
    for value in 2.0, np.full(A.shape, 3.0):
        path = solve(A, B, terms=STIFF, coefficients={"c": value}, **options)
        expected = solve(A, B, gamma=0.01 * np.mean(value), **options)
        assert vars(path.energy) == pytest.approx(vars(expected.energy), rel=0.01)
        monkeypatch.setattr(cache, "_build", lambda *_: pytest.fail("compiled again"))


def test_a_replaced_source_decides_the_frames_also_of_a_loaded_result(tmp_path):
    dear = np.tile(np.linspace(8, 2, 11), (11, 1))
    path = solve(
        0 * A + 0.5, 0 * A + 1, terms=REPLACED, coefficients={"c": dear}, delta=1e3, **MATERIAL
    )
    assert path.energy.source == pytest.approx(5 * 0.25 / 1e3, rel=1e-3)
    path = solve(A, B, terms=REPLACED, coefficients={"c": 1e-3}, output=tmp_path, **MATERIAL)
    assert json.loads((tmp_path / "summary.json").read_text())["format"] == 3
    assert ft.load(tmp_path).at(0.3) == pytest.approx(path.at(0.3))
    rates = np.load(tmp_path / "result.npz")["rates"]
    assert np.median(rates[..., 1]) == pytest.approx(0.1 / 1e-3, rel=0.05)


@pytest.mark.parametrize("method", [{"polish": "off"}, MATERIAL])
def test_no_cell_folds_under_a_law_without_a_barrier(method):
    spot = bump((11, 11), 0.5, 0.12)
    options = method | {"steps": 1, "delta": 1e-3, "terms": REPLACED}
    path = solve(1e-3 * A, 1e-2 * spot, scale=1e-2, coefficients={"c": 1e-2}, **options)
    assert 0 < path.jacobian().min() < 0.6


def test_a_coefficient_is_a_number_an_array_or_a_file_and_counts_in_the_identity(tmp_path):
    ramp = np.tile(np.arange(11, dtype=np.uint8) * 20 + 5, (11, 1))
    Image.fromarray(ramp).save(tmp_path / "ramp.png")
    finer = np.tile(np.linspace(5, 205, 41), (41, 1)) / 255
    first, *others = (
        solve(A, B, terms=STIFF, coefficients={"c": value}, **MATERIAL).energy.total
        for value in (ramp / 255, tmp_path / "ramp.png", finer, 105 / 255)
    )
    assert others[0] == first and others[1] == pytest.approx(first, rel=0.02)
    assert others[2] != pytest.approx(first, rel=1e-3)
    again = {"terms": STIFF, "output": tmp_path / "out", "resume": True, **MATERIAL}
    for _ in range(2):
        solve(A, B, coefficients={"c": ramp}, **again)
    with pytest.raises(ft.InputError, match="other coefficients"):
        solve(A, B, coefficients={"c": ramp.T}, **again)


@pytest.mark.filterwarnings("ignore:The solve stopped")
def test_two_ranks_read_their_own_part_of_a_coefficient():
    call = """solve(A, B, steps=2, terms=STIFF, time_groups=1, polish="off", start="blend",
                    max_sweeps=4, coefficients={"c": 0.1 + 9 * A}).energy.total"""
    printed = script(f"from api.test_replaced_terms import *\nprint('', {call}, '')", ranks=2)
    assert np.array(printed.split(), float) == pytest.approx(eval(call), rel=0.01)


def quartic(step):
    return step.z[0] ** 4


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"terms": {"source": lambda s: -ft.terms.source(s)}}, "convex"),
        ({"terms": {"source": lambda s: 1 - ufl.cos(9 * s.z[0])}}, "convex"),
        ({"terms": {"source": lambda s: s.z[0]}}, "at most linear"),
        ({"terms": {"transport": lambda s: ufl.sqrt(s.before[0]) * s.u[0] ** 2}}, "linear solve"),
        ({"terms": {"source": quartic}, "method": "paper"}, "not quadratic.*paper"),
        ({"terms": {"source": quartic}, "method": "material"}, "not quadratic.*material"),
        ({"terms": {"source": ft.terms.l1}, "method": "paper"}, "not quadratic.*paper"),
        ({"terms": {"source": quartic}, "source": "l1"}, "names another"),
        ({"terms": {"transport": ft.terms.transport}, "model": "metamorphosis"}, "has none"),
        ({"terms": {"own": lambda s: s.before[0] ** 2}, "method": "material"}, "cannot take.*own"),
        ({"terms": STIFF}, "reads the coefficient 'c', but coefficients= has nothing"),
        ({"coefficients": {"c": 1}}, "no term is given"),
        ({"terms": STIFF, "coefficients": {"c": np.nan}}, "'c' must be finite"),
        ({"terms": STIFF, "coefficients": {"c": np.ones((4, 11))}}, "does not fit"),
    ],
)
def test_what_the_solvers_cannot_take_is_refused_with_the_reason(options, cause):
    with pytest.raises(ft.InputError, match=cause):
        solve(A, B, **options)
