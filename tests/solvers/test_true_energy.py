"""What is reported is the energy of the stored path, whatever the solver's rule has seen."""

import json

import numpy as np
import pytest
from helpers import bump
from helpers import solve as geodesic
from shapes import hard_problem, true_energy

import fem_transport as ft
from fem_transport._solvers.alternating import quadrature


def solve(a, b, **options):
    return geodesic(a, b, polish="off", **options)


def agrees(path, pieces=12):
    return path.energy.total == pytest.approx(true_energy(path, path._record.domain, pieces), 0.04)


@pytest.mark.parametrize("seed", range(8))
def test_pairs_with_hard_edges_and_unequal_masses(seed):
    a, b, options = hard_problem(seed, (13, 16), channels=3 * (seed == 5))
    boundary = ("fixed", "slip", "free", "periodic")[seed % 4]
    model = "metamorphosis" if seed == 6 else "transport"
    path = solve(a, b, steps=1 + seed % 3, boundary=boundary, model=model, **options)
    assert path.converged and agrees(path, 25)


def test_a_volume():
    a, b, options = hard_problem(8, (6, 7, 6))
    assert agrees(solve(a, b, steps=2, **options), 7)


def test_each_path_of_a_barycentre_on_the_rule_that_the_summary_names(tmp_path):
    a, b, options = hard_problem(3, (13, 13))
    options |= {"steps": 2, "polish": "off", "quiet": True, "output": tmp_path}
    mean = ft.barycentre([a, b, b.T], [2, 1, 0], **options)
    assert all(agrees(path, 25) for path in mean.paths)
    assert json.loads((tmp_path / "summary.json").read_text())["quadrature"] > 1


def thin_bar_and_block():
    a, b = np.zeros((2, 17, 17))
    a[3:14, 8], b[3:14, 3:14] = 1, 1
    return a, b, {"steps": 2, "delta": 0.001, "gamma": 0.001}


def test_a_path_that_the_rule_cannot_follow_is_reported_truly_and_not_converged(monkeypatch):
    a, b, options = thin_bar_and_block()
    assert solve(a, b, **options).converged
    for name in ("refined_for_stretch", "refined_for_errors"):
        monkeypatch.setattr(f"{quadrature.__package__}.sweeps.{name}", lambda _, state, *__: state)
    with pytest.warns(RuntimeWarning, match="more steps=.* larger gamma="):
        path = solve(a, b, **options)
    assert not path.converged and agrees(path, 49)


def test_the_published_scheme_keeps_its_rule_and_warns():
    a, b, options = thin_bar_and_block()
    with pytest.warns(RuntimeWarning, match="does not resolve"):
        path = solve(a, b, method="paper", max_sweeps=60, **options)
    assert not path.converged and agrees(path, 49)


PAIR = [bump((9, 9), centre, 0.35) for centre in (0.4, 0.6)]


def test_a_gradient_that_grows_is_no_failure():
    options = {"steps": 2, "method": "paper", "max_sweeps": 200}
    path = solve(*PAIR, petsc_options={"deformation_snes_divergence_tolerance": 1.001}, **options)
    assert path.distance == pytest.approx(solve(*PAIR, **options).distance, rel=0.05)


@pytest.mark.parametrize("method", ["accelerated", "material"])
def test_a_factorisation_that_always_fails_is_an_error(method):
    options = {"deformation_pc_factor_zeropivot": 1e30}
    with pytest.raises(ft.SolverError, match=r"factorisation failed.*zeropivot"):
        solve(*PAIR, steps=2, method=method, petsc_options=options)
    assert solve(*PAIR, steps=2, method=method).converged


@pytest.mark.parametrize(
    ("method", "options"),
    [
        ("accelerated", {"intensity_ksp_type": "gmres"}),
        ("accelerated", {"intensity_ksp_type": "minres"}),
        ("accelerated", {"deformation_ksp_type": "gmres", "deformation_pc_type": "lu"}),
        ("material", {"deformation_ksp_type": "cg", "deformation_pc_type": "jacobi"}),
        ("material", {"deformation_pc_type": "lu"}),
    ],
)
def test_other_solvers_of_petsc_find_the_same_energy(method, options):
    usual = solve(*PAIR, steps=2, method=method).energy.total
    other = solve(*PAIR, steps=2, method=method, petsc_options=options)
    assert other.converged and other.energy.total == pytest.approx(usual, rel=0.03)


@pytest.mark.parametrize(
    ("method", "options"),
    [
        ("accelerated", {"deformation_snes_linesearch_damping": 0}),
        ("accelerated", {"deformation_snes_atol": 1e9}),
        ("accelerated", {"intensity_ksp_atol": 1e9}),
        ("paper", {"deformation_snes_atol": 1e9}),
        ("material", {"deformation_snes_linesearch_damping": 1e-9}),
    ],
)
def test_a_path_that_options_have_frozen_is_not_called_converged(method, options):
    with pytest.warns(RuntimeWarning, match=f"{next(iter(options))}.*stall"):
        path = solve(
            *PAIR, steps=2, delta=0.01, method=method, max_sweeps=40, petsc_options=options
        )
    assert not path.converged


def test_an_elliptic_solve_that_options_have_frozen_is_an_error():
    with pytest.raises(ft.SolverError, match="benamou_brenier_"):
        solve(*PAIR, method="benamou-brenier", petsc_options={"benamou_brenier_ksp_atol": 1e9})


@pytest.mark.parametrize("options", [{"intensity_pc_type": "lu"}, {"intensity_ksp_type": "no"}])
def test_what_petsc_cannot_do_is_refused_by_name(options):
    with pytest.raises(ft.InputError, match=next(iter(options))):
        solve(*PAIR, steps=2, petsc_options=options)
