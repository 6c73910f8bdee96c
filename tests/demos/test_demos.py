"""Every demo runs alone at its quick size, and shows what it is meant to show."""

import ast
import json
import runpy
import shutil
import sys
from types import SimpleNamespace

import numpy as np
import pytest
from helpers import ROOT, bump, correlation, launch
from PIL import Image
from steps import Step

import fem_transport as ft
from fem_transport._fem.domain import Grid

DEMOS = ROOT / "demos"
GALLERY = runpy.run_path(str(DEMOS / "run_all.py"))


def run_alone(name, folder):
    """Run a demo's copy in an empty folder, and in this process, which saves its start-up."""
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        patch.setattr(sys, "argv", [name, "--quick"])
        return runpy.run_path(shutil.copy(DEMOS / f"{name}.py", folder), run_name="__main__")


def numbers_in(folder):
    """What a demo found. It must have left a figure and its results too."""
    assert np.asarray(Image.open(folder / "figure.png").convert("L")).std() > 10
    assert [*folder.glob("*/path.xdmf"), *folder.glob("*.tif")]
    return GALLERY["numbers_in"](folder)


@pytest.fixture
def demo(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(name):
        run_alone(name, tmp_path)
        return numbers_in(tmp_path / "out" / name)

    return run


def column(numbers, name):
    return np.array([case[name] for case in numbers.values() if name in case])


def test_shapes_travel_to_their_translates(demo):
    numbers = demo("translation")
    assert (column(numbers, "match with the translate") > 0.75).all()
    assert numbers["square, free"]["total"] == pytest.approx(0.25**2 * 2 * 0.375**2, rel=0.25)
    assert numbers["square, fixed"]["total"] > 1.5 * numbers["square, free"]["total"]


def test_mass_appears_slowly_under_fisher_rao(demo):
    numbers = demo("sources")
    quadratic, fisher_rao, l1 = column(numbers, "share of the new blob at half time")
    assert fisher_rao == pytest.approx(0.25, abs=0.07)
    # L¹ makes the total mass at an even rate, but either blob may get its part sooner.
    assert quadratic > 0.45 and 0.4 < l1 < 0.7
    assert (column(numbers, "transport") > 0).all()


def test_the_bump_splits_unless_it_is_viscous(demo):
    numbers = demo("viscosity")
    split, whole = numbers["gamma 0.0005"], numbers["gamma 5"]
    assert split["match with a translate"] < 0.4
    assert whole["match with a translate"] > 0.95
    assert (
        split["total"] < 0.5 * whole["total"]
    )  # So few pixels cannot show the paper's four parts.
    assert whole["transport"] == pytest.approx(0.15560, rel=0.05)


def test_unequal_bumps_fade_as_the_source_gets_cheap(demo):
    numbers = demo("unequal_bumps")
    split, mixed, faded, _ = column(numbers, "match with a fade")
    assert split < 0.3 and split < mixed < faded and faded > 0.95
    transports = column(numbers, "transport")
    assert transports[3] > 2 * transports[0]  # the viscous bump takes the long way


def test_surplus_leaves_by_the_boundary_unless_the_source_is_cheap(demo):
    dear, cheap = column(demo("rectangles"), "share removed by the source")
    assert dear < 0.5
    assert cheap > 0.8


def test_transport_keeps_the_mass_that_metamorphosis_fades(demo):
    numbers = demo("metamorphosis")
    transport, metamorphosis = numbers["transport"], numbers["metamorphosis"]
    assert transport["largest change of mass"] < 0.02
    assert metamorphosis["transport"] == 0 < transport["transport"]
    assert transport["source"] < 0.8 * metamorphosis["source"]


def test_portraits_morph_for_less_than_a_fade(demo):
    numbers = demo("portraits")
    assert numbers["geodesic"]["total"] < 0.5 * numbers["cross-fade"]["total"]
    assert ft.load("out/portraits/path").images.shape[-1] == 3
    tied = ft.load("out/portraits/tied")
    assert tied.warp([126, 128]) == pytest.approx([203, 163], abs=10)  # These are the noses.


def test_the_sources_explain_the_brain_slices_change_of_mass(demo):
    mass = demo("brain_slices")["mass"]
    assert mass["change"] < -0.02
    assert mass["added by the source"] == pytest.approx(mass["change"], rel=0.15)


def test_both_methods_descend_to_like_energies(demo):
    with pytest.warns(RuntimeWarning, match="quadrature"):  # of the published rule, at this size
        numbers = demo("convergence")
    assert 0.9 < numbers["accelerated"]["total"] / numbers["paper"]["total"] < 1
    history = ft.load("out/convergence/paper").history
    assert {row.steps for row in history} == {2, 4}
    for steps in 2, 4:
        first, *_, last = (row for row in history[:-1] if row.steps == steps)
        assert last.change < 0.5 * first.change
        assert last.energy < first.energy


def test_the_barycentre_nears_the_pixel_mean_as_viscosity_grows(demo):
    numbers = demo("brain_barycentre")
    fluid, *_, stiff = column(numbers, "departure from the pixel mean")
    assert stiff < 0.5 * fluid
    *totals, low, middle, high = column(numbers, "total")
    assert (np.diff(totals) > 0).all()
    assert middle < min(low, high)  # the middle slice is the nearest


def test_textures_mix_by_their_weights(demo):
    numbers = demo("textures")
    assert column(numbers, "brightness over the blend's") == pytest.approx([1, 1], abs=0.02)
    light, absent, heavy = (path.distance for path in ft.load("out/textures/weights_102").paths)
    assert heavy < 0.75 * light
    assert absent > heavy


def test_mass_goes_around_the_obstacle(demo):
    around, straight = column(demo("obstacle"), "distance")
    assert around > 1.01 * straight
    path = ft.load("out/obstacle/inviscid_obstacle")
    assert path.energy.source < 0.15 * path.energy.total
    x, y = path.points[path.at(0.5) > 0.5].T
    assert abs(x - 0.5).max() < 0.15
    assert y.min() < 0.151 and y.max() > 0.349  # The mass passes along the rim on both sides.


def test_the_plume_is_found_better_than_by_linear_interpolation(demo):
    geodesic, linear = column(demo("plume"), "error at the vertices")
    assert geodesic < 0.9 * linear  # The quick mesh has hardly three cells across the plume.


def test_the_ball_goes_around_the_pillar(demo):
    pillar, empty = demo("pillar").values()
    assert pillar["distance"] > 1.01 * empty["distance"]
    assert pillar["y half-way"] > empty["y half-way"] + 0.01


def test_the_ball_stays_whole(demo):
    assert demo("ball")["ball"]["match with the translate"] > 0.85
    assert ft.load("out/ball/path").displacements.shape == (2, 7, 7, 7, 3)


def test_labels_and_points_follow_the_known_map(demo):
    numbers = demo("labels")
    carried, left = numbers["carried"], numbers["left in place"]
    assert carried["mean error in pixels"] < 0.5 * left["mean error in pixels"]
    assert carried["right labels"] > left["right labels"] + 0.1


def test_delta_and_gamma_decide_between_moving_and_fading(demo):
    numbers = demo("parameters")
    moved, faded = numbers["delta 0.01, gamma 0.0001"], numbers["delta 100, gamma 1"]
    assert moved["transport"] > 100 * faded["transport"]
    assert faded["source"] > 0.95 * faded["total"]


def test_the_stiff_half_keeps_its_length(demo):
    even, stiff = demo("stiffness").values()
    assert even["left stretch"] == pytest.approx(1.5, abs=0.2)
    assert stiff["left stretch"] < 1.15 and stiff["right stretch"] > 1.75


def test_particles_give_the_truer_middle_frame(demo):
    grid, default, material = column(demo("methods"), "error half-way over a fade's")
    assert max(default, material) < min(grid, 1)


def test_a_t1_slice_is_matched_to_a_t2_slice(demo):
    left, carried = column(demo("registration"), "mean error in pixels")
    assert carried < 0.7 < 0.2 * left
    assert ft.load("out/registration/map").reliable


def test_the_outline_follows_the_heart(demo):
    heart = demo("heart")["heart"]
    assert 1 - heart["Dice carried"] < 0.5 * (1 - heart["Dice in place"])
    assert heart["least Jacobian"] > 0


def test_interpolated_rain_beats_a_fade(demo):
    faded, interpolated = demo("radar")["showers.tif"].values()
    assert interpolated < 0.6 * faded


def test_benamou_brenier_fades_as_the_source_gets_cheap_and_reruns_on_two_ranks(demo, tmp_path):
    alone = demo("benamou_brenier")
    split, mixed, faded = column(alone, "match with a fade")
    assert split < 0.3 and split < mixed < faded and faded > 0.95

    folder = tmp_path / "out" / "benamou_brenier"
    done = launch(DEMOS / "run_all.py", "benamou_brenier", "--quick", "-o", folder.parent)
    assert done.returncode == 0, done.stderr + (folder / "log.txt").read_text()
    assert json.loads((folder / "delta_1" / "summary.json").read_text())["ranks"] == 2
    assert (folder / "log.txt").read_text().count('"delta 100"') == 1
    assert column(numbers_in(folder), "total") == pytest.approx(column(alone, "total"), rel=1e-3)


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    """The plain DOLFINx demo's variables, with its images and displacements in our nodes' order."""
    names = run_alone("plain_dolfinx", tmp_path_factory.mktemp("plain"))
    N, K = names["N"], names["K"]
    order = np.lexsort(np.rint(N * names["Q1"].tabulate_dof_coordinates()).T[::-1])
    images = names["theta"].x.array.reshape(-1, K + 1, 1)[order].swapaxes(0, 1)
    displacements = names["u"].x.array.reshape(-1, K, 2)[order].swapaxes(0, 1)
    return SimpleNamespace(**names, images=images, displacements=displacements)


def test_the_plain_demo_has_our_energy(plain):
    law = {"gamma": plain.gamma, "lame_lambda": plain.lam, "lame_mu": plain.mu}
    step = Step(Grid.of_pixels((plain.N + 1,) * 2, False), delta=plain.delta, **law)
    ours = plain.K * sum(
        step.parts(before=plain.images[k], after=plain.images[k + 1], u=plain.displacements[k])
        for k in range(plain.K)
    )
    assert plain.parts == pytest.approx(ours, rel=1e-12, abs=0)
    assert ours.min() > 0.1 * ours.sum()  # Every term has a say.
    assert plain.displacements.max() > 0.5 / plain.N


def test_the_plain_demo_moves_the_bump_also_on_two_ranks(plain, tmp_path):
    done = launch(DEMOS / "run_all.py", "plain_dolfinx", "--quick", "-o", tmp_path)
    assert done.returncode == 0, done.stderr + (tmp_path / "plain_dolfinx/log.txt").read_text()
    numbers, frames = GALLERY["plain_results"](tmp_path / "plain_dolfinx")
    assert numbers["bump"]["total"] == pytest.approx(plain.parts.sum(), rel=0.01)
    assert len(frames) == plain.K + 1
    for frame, centre in zip(frames, np.linspace(0.38, 0.62, len(frames)), strict=True):
        assert correlation(frame, bump(frame.shape, (1 - centre, centre), 0.28)) > 0.9
    assert correlation(frames[0] + frames[-1], bump(frames[0].shape, 0.5, 0.28)) < 0.8


def test_the_plain_demo_needs_only_fenicsx():
    nodes = list(ast.walk(ast.parse((DEMOS / "plain_dolfinx.py").read_text("utf-8"))))
    modules = {node.module for node in nodes if isinstance(node, ast.ImportFrom)}
    modules |= {each.name for node in nodes if isinstance(node, ast.Import) for each in node.names}
    libraries = {module.partition(".")[0] for module in modules} - sys.stdlib_module_names
    assert libraries == {"dolfinx", "mpi4py", "numpy", "petsc4py", "ufl"}


def test_every_demo_is_tested_and_in_the_gallery():
    gallery = (ROOT / "docs" / "gallery.md").read_text("utf-8")
    tests = (ROOT / "tests" / "demos" / "test_demos.py").read_text("utf-8")
    for name in GALLERY["DEMOS"]:
        assert f'demo("{name}")' in tests or f'run_alone("{name}"' in tests
        assert f"<!-- measured demo-{name} -->" in gallery
        assert f"(pictures/{name}.jpg)" in gallery
        assert (ROOT / "docs" / "pictures" / f"{name}.jpg").is_file()
