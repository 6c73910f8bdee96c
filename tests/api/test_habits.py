"""Meshes, Functions, Constants and terms as users of DOLFINx bring them."""

import numpy as np
import pytest
import ufl
from api.test_functions import (
    BRIEF,
    FAST,
    QUAD,
    TRIANGLE,
    blob,
    mean_shift,
    nodal,
    on,
    pair,
    square,
)
from dolfinx import fem, mesh
from helpers import launch, script, solve

import fem_transport as ft

pytestmark = pytest.mark.filterwarnings("ignore:The solve stopped")


def test_terms_see_x_and_y_constants_and_tiny_logarithms_on_a_lattice():
    ends = pair(domain := square())
    terms = {
        "div": lambda step: 1e-6 * ufl.div(step.u) ** 2,
        "trace": lambda step: 1e-6 * ufl.tr(step.grad_u) ** 2,
        "ln": lambda step: -1e-6 * ufl.ln(step.coefficients["k"][0]) * step.coefficients["k"][1],
    }
    given = {"k": fem.Constant(domain, np.array([1e-13, 2.0]))}
    extra = solve(*ends, terms=terms, coefficients=given, polish="off", **BRIEF).energy.extra
    assert extra["div"] == pytest.approx(extra["trace"], rel=1e-9, abs=0) and extra["div"] > 0
    assert extra["ln"] == pytest.approx(-4 * 2e-6 * np.log(1e-13), rel=1e-9)
    with pytest.raises(ft.InputError, match="tensor"):
        solve(*ends, terms=terms, coefficients={"k": fem.Constant(domain, np.eye(2))})


def test_notes_name_coefficients_that_may_lie_elsewhere_than_was_meant(caplog):
    ends = pair(domain := square(4, bend=0.02))
    lower = mesh.create_submesh(domain, 2, mesh.locate_entities(domain, 2, lambda x: x[1] < 0.55))
    given = {"dofs": ends[0].x.array, "half": pair(lower[0])[0], "whole": pair(square(3))[0]}
    with pytest.raises(ft.InputError, match="scalar"):  # The notes come before any compiling.
        solve(*ends, terms={"bad": lambda step: step.u}, coefficients=given)
    assert "'dofs' are taken in the order" in caplog.text and "'half' does not cover" in caplog.text
    assert "whole" not in caplog.text


@pytest.mark.parametrize(("kind", "options"), [(QUAD, FAST), (TRIANGLE, BRIEF)])
def test_points_and_functions_are_carried_in_x_and_y_at_any_time(kind, options, tmp_path):
    a, b = pair(domain := square(12, kind))
    domain.geometry.x[:, :2] = 2 * domain.geometry.x[:, :2] + [3, -1]
    solved = solve(a, b, gamma=4e-3, output=tmp_path, **options)
    for path in solved, ft.load(tmp_path):
        assert path.warp([3.84, -0.2]) == pytest.approx([4.16, -0.2], abs=0.08)
        fields = path.functions(time=0.37)
        x, mass = nodal(fields["intensity"])
        assert np.average(x[:, 0], weights=mass[:, 0]) == pytest.approx(
            3.84 + 0.37 * 0.32, abs=0.02
        )
        assert mean_shift(fields) == pytest.approx([0.16, 0], abs=0.05)
        assert nodal(path.functions(time=1)["intensity"])[1] == pytest.approx(nodal(b)[1], abs=1e-9)
        (places,) = on(domain, lambda x: x[:2], element=("P", 1, (2,)))
        x, origins = nodal(path.warp(places))
        assert path.warp(origins) == pytest.approx(x[:, :2], abs=1e-6)
    for bad in {"time": 1.5}, {"k": 1, "time": 0.5}:
        with pytest.raises(ft.InputError, match="time"):
            solved.functions(**bad)


def test_landmarks_on_a_lattice_are_in_x_and_y():
    ends, marks = pair(square()), [[[0.42, 0.4]], [[0.58, 0.46]]]
    path = solve(*ends, landmarks=marks, **FAST)
    assert path.warp(marks[0]) == pytest.approx(np.array(marks[1]), abs=0.02)


@pytest.mark.parametrize("kind", [QUAD, TRIANGLE])
def test_cell_values_keep_their_mass_on_a_graded_mesh(kind):
    domain = square(6, kind)
    domain.geometry.x[:] **= 2
    (plume,) = on(domain, lambda x: 1.0 * (x[0] < 0.25) * (x[1] < 0.25), element=("DG", 0))
    first = solve(plume, plume, steps=1).functions()["intensity"]
    corners = domain.geometry.x[domain.geometry.dofmaps[0]]
    areas = np.ptp(corners[..., :2], axis=1).prod(axis=1) / (1 + (kind == TRIANGLE))
    means = first.x.array[first.function_space.dofmap.list].mean(axis=1)
    assert areas @ means == pytest.approx(0.25**2)


def test_rounding_below_zero_is_zero_and_a_component_of_q2_gets_its_note(caplog):
    (both,) = on(square(4), lambda x: x[[0, 0]] - 1e-17, element=("Q", 2, (2,)))
    assert solve(both.sub(0), both.sub(0), steps=1, polish="off").images.min() == 0
    assert "interpolated at the vertices" in caplog.text


def test_a_python_caller_hears_of_a_cross_fade(caplog):
    solve(*pair(square()), delta=1e3, gamma=10, polish="off", **BRIEF)
    assert "cross-fade" in caplog.text and "--delta" not in caplog.text


def test_register_and_interpolate_take_functions_on_a_lattice_only(tmp_path):
    a, b = pair(domain := square(24))
    middle = on(domain, blob([0.5, 0.4]))[0]
    domain.geometry.x[:, :2] = domain.geometry.x[:, :2] * [30, 20] + 5
    marks = [[17.6, 13]], [[22.4, 13]]
    found = ft.register(a, b, landmarks=marks, quiet=True, output=tmp_path)
    for path in found, ft.load(tmp_path):
        assert path.warp(marks[0]) == pytest.approx(np.array(marks[1]), abs=0.5)
        assert mean_shift(path.functions()) == pytest.approx([2.4, 0], abs=0.5)
        assert path.warp(a).x.array == pytest.approx(b.x.array, abs=0.1)
    _, frame, last = ft.interpolate([a, b], between=1, quiet=True)
    assert frame.x.array == pytest.approx(middle.x.array, abs=0.1)
    assert np.array_equal(last.x.array, b.x.array)
    others = pair(square(3, TRIANGLE))
    for call in (lambda: ft.register(*others)), (lambda: ft.interpolate(others, between=1)):
        with pytest.raises(ft.InputError, match="only on a uniform lattice"):
            call()


SCRIPT = """if 1:
    from api.test_functions import *
    (f,) = on(square(4), lambda x: 1 + x[0], element=("Q", 2))
    f.x.array[f.function_space.dofmap.index_map.size_local :] = 0
    print(solve(f, f, steps=1, polish="off").images.mean())
"""


def test_stale_ghosts_of_q2_are_not_read():
    assert list(map(float, script(SCRIPT, ranks=2).split())) == pytest.approx([1.5, 1.5])


def test_functions_under_the_wrong_launcher_get_the_warning():
    slurm = {"SLURM_STEP_NUM_TASKS": "4", "SLURM_PROCID": "1", "SLURM_STEP_ID": "0"}
    assert "launcher" in launch("-c", SCRIPT, env=slurm).stderr
