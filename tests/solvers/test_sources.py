"""The Fisher–Rao and L¹ sources, and a user's convex one, against answers that are known."""

import json

import numpy as np
import ot
import pytest
from helpers import bump, grid_mesh, script, solve
from scipy.special import kl_div

import fem_transport as ft

N = 21
SMALL, LARGE = 0.5 * bump((N, N), (0.35, 0.4), 0.22), bump((N, N), (0.65, 0.6), 0.22)
A, B = 0.6 * bump((11, 11), 0.42, 0.3), bump((11, 11), 0.55, 0.3)
QUICK = {"steps": 2, "start": "blend", "tol": 0.02}
SOURCES = ["fisher-rao", "l1"]
INVISCID = {"source": "fisher-rao", "method": "benamou-brenier"}


def mass(image):
    return image.sum() / (len(image) - 1) ** 2


def static_cost(a, b, delta):
    """The squared Wasserstein–Fisher–Rao distance, by POT."""
    x, y = (np.argwhere(image > 1e-9) / (len(image) - 1) for image in (a, b))
    first, last = (image[image > 1e-9] / (len(image) - 1) ** 2 for image in (a, b))
    angle = np.minimum(ot.dist(x, y, "euclidean") * delta**0.5 / 2, np.pi / 2)
    cost = -np.log(np.cos(angle) ** 2)
    plan = ot.unbalanced.mm_unbalanced(first, last, cost, 1.0, div="kl", numItermax=3000)
    misfit = kl_div(plan.sum(axis=1), first).sum() + kl_div(plan.sum(axis=0), last).sum()
    return 4 / delta * ((plan * cost).sum() + misfit)


@pytest.mark.parametrize(
    ("a", "b", "options"),
    [(0.2, 0.8, {}), (0, 3, {}), (3, 0, {}), (0.1, 2, INVISCID)],
)
def test_uniform_images_under_fisher_rao(a, b, options):
    ends = np.full((2, 4, 4), np.reshape([a, b], (2, 1, 1)), float)
    path = solve(*ends, delta=0.5, scale=1, **{"source": "fisher-rao"} | options)
    assert path.energy.total == pytest.approx(4 * (a**0.5 - b**0.5) ** 2 / 0.5, rel=0.01)
    assert path.at(0.5) == pytest.approx(((a**0.5 + b**0.5) / 2) ** 2, rel=0.01)
    assert path.sources.sum(axis=0) == pytest.approx(b - a, rel=0.01)


def test_under_l1_nothing_moves_if_the_image_only_grows():
    uniform = solve(np.full((4, 4), 0.2), np.full((4, 4), 0.8), source="l1", delta=0.5, scale=1)
    assert uniform.energy.total == pytest.approx(0.6**2 / 0.5)
    path = solve(SMALL, SMALL + LARGE, source="l1", delta=0.01)
    assert path.energy.total == pytest.approx(mass(LARGE) ** 2 / 0.01, rel=1e-3)
    assert not path.displacements.any() and path.at(0.5) == pytest.approx(SMALL + LARGE / 2)


def test_the_descent_under_l1_finds_that_energy_too():
    grown = A + B
    grown[4, 4] = A[4, 4] - 1e-6  # This one loss rules out the answer by formula.
    path = solve(A, grown, source="l1", delta=0.01, scale=1, steps=2)
    assert path.history
    assert path.energy.total == pytest.approx(mass(grown - A) ** 2 / 0.01, rel=0.02)


@pytest.mark.parametrize("delta", [1, 10])
def test_fisher_rao_without_viscosity_has_the_static_cost(delta):
    path = solve(SMALL, LARGE, delta=delta, **INVISCID)
    assert path.energy.total == pytest.approx(static_cost(SMALL, LARGE, delta), rel=0.02)
    brighter = solve(4 * SMALL, 4 * LARGE, delta=delta, scale=1, **INVISCID)
    assert brighter.energy.total == pytest.approx(4 * path.energy.total, rel=0.005)


def test_fisher_rao_with_little_viscosity_has_nearly_the_static_cost(tmp_path):
    path = solve(3 * SMALL, 3 * LARGE, source="fisher-rao", delta=5, gamma=1e-4, output=tmp_path)
    assert path.energy.total == pytest.approx(static_cost(SMALL, LARGE, 5), rel=0.06)
    inviscid = solve(3 * SMALL, 3 * LARGE, delta=5, **INVISCID)
    assert path.at(0.5).sum() == pytest.approx(inviscid.at(0.5).sum(), rel=0.05)
    facts = json.loads((tmp_path / "summary.json").read_text())
    assert facts["parameters"]["source"] == "fisher-rao" and facts["format"] > 2
    assert np.allclose(ft.load(tmp_path).at(0.3), path.at(0.3))


@pytest.mark.parametrize("options", [{"gamma": 1e-2, **QUICK}, INVISCID])
def test_blobs_that_are_too_far_apart_fade_in_place(options):
    a, b = (bump((17, 17), centre, 0.2) for centre in (0.22, 0.78))
    path = solve(a, b, delta=400, **{"source": "fisher-rao"} | options)
    assert path.energy.total == pytest.approx(4 * mass(a + b) / 400, rel=0.1) and path.converged
    assert path.at(0.5)[7:10, 7:10].max() < 0.02


@pytest.mark.parametrize("source", SOURCES)
def test_the_reported_source_is_the_unsmoothed_one(source):
    path = solve(A, B, source=source, polish="off", scale=1, gamma=1e9, **QUICK)
    fine = np.linspace(0, 10, 801)
    hats = np.maximum(1 - abs(fine[:, None] - np.arange(11)), 0)
    images = hats @ path.images @ hats.T
    if source == "l1":
        steps = [mass(abs(z)) ** 2 for z in np.diff(images, axis=0)]
    else:
        steps = [4 * mass(z**2) for z in np.diff(np.sqrt(images), axis=0)]
    assert path.energy.source == pytest.approx(2 * sum(steps) / path.parameters.delta, rel=0.01)


@pytest.mark.parametrize(
    ("options", "form"),
    [(INVISCID, "slab"), (INVISCID, "mesh"), ({"source": "l1", **QUICK}, "colour mesh")],
)
def test_other_forms_of_a_grey_picture_cost_what_it_does(options, form, tmp_path):
    options, mesh = options | {"polish": "off", "boundary": "slip"}, grid_mesh(tmp_path, 11)
    ends, more, share = {
        "slab": ([np.stack([image] * 2) for image in (A, B)], {}, 0.1),  # It is a tenth thick.
        "mesh": ((A, B), {"mesh": mesh}, 1),
        "colour mesh": (
            [np.dstack([image] * 3) for image in (A, B)],
            {"mesh": mesh},
            1,
        ),
    }[form]
    grey = solve(A, B, **options).energy.total
    assert solve(*ends, **options, **more).energy.total == pytest.approx(share * grey, rel=0.05)


@pytest.mark.parametrize("source", SOURCES)
def test_barycentres_and_distances_of_uniform_images(source):
    images, options = [np.full((4, 4), 0.25), np.ones((4, 4))], {"source": source, "quiet": True}
    found = ft.barycentre(images, [1, 3], steps=2, **options).image
    assert found == pytest.approx(0.875**2 if source == "fisher-rao" else 0.8125, rel=0.02)
    distance = 1.0 if source == "fisher-rao" else 0.75
    assert ft.distances(images, steps=2, delta=1, **options)[0, 1] == pytest.approx(
        distance, rel=0.01
    )


def test_a_users_source_may_be_any_convex_function():
    def doubled(step):
        return 2 * ft.terms.fisher_rao(step)

    own = solve(A, B, terms={"source": doubled}, delta=2, **QUICK)
    built_in = solve(A, B, source="fisher-rao", delta=1, polish="off", **QUICK)
    assert own.energy.total == pytest.approx(built_in.energy.total, rel=0.02)


@pytest.mark.parametrize(
    ("source", "options", "cause"),
    [
        ("l1", {"method": "benamou-brenier"}, "benamou-brenier.*not l1"),
        ("l1", {"method": "material"}, "material.*not l1"),
        ("fisher-rao", {"method": "paper"}, "paper.*not fisher-rao"),
        ("fisher-rao", {"model": "metamorphosis"}, "fisher-rao.*metamorphosis"),
        ("l1", {"allow_negative": True}, "l1.*allow_negative"),
    ],
)
def test_what_cannot_take_a_source_refuses_it_by_name(source, options, cause):
    with pytest.raises(ft.InputError, match=cause):
        solve(A, B, source=source, **options)


def test_two_ranks_find_the_same_paths_and_resume_them(tmp_path):
    script(
        f"""
        from mpi4py import MPI
        import pytest
        from helpers import bump, solve
        from fem_transport._tasks.supervisor import Supervisor
        import os, signal
        # A coarser grid leaves the bumps' roots unresolved, and rounding then moves the energy.
        a, b = 0.6 * bump((17, 17), 0.42, 0.3), bump((17, 17), 0.55, 0.3)
        store = Supervisor.store
        def store_and_stop(self, header, fields):
            store(self, header, fields)
            os.kill(os.getpid(), signal.SIGINT)
        for options in {INVISCID}, *({{**{QUICK}, "source": s, "tol": 1e-3}} for s in {SOURCES}):
            alone = solve(a, b, comm=MPI.COMM_SELF, **options).energy.total
            options |= dict(output="{tmp_path}/" + str(len(str(options))), time_groups=1)
            Supervisor.store = store_and_stop
            if "start" in options:
                pytest.raises(KeyboardInterrupt, solve, a, b, **options)
            Supervisor.store = store
            together = solve(a, b, resume="start" in options, **options).energy.total
            assert together == pytest.approx(alone, rel=0.02), (together, alone, options)
        """,
        ranks=2,
    )
