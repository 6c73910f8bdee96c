"""A solve begins from the blend, or goes on from an earlier result, if the user says so."""

from mpi4py import MPI  # noqa: F401

import numpy as np
import pytest
from helpers import bump, solve

import fem_transport as ft
from fem_transport._cli.main import main
from fem_transport._solvers.accelerated.sweeper import Accelerated

# The bumps do not overlap, so a descent from the blend lets them fade where they could move.
A, B = (bump((9, 17), (0.25, x), 0.2) for x in (0.25, 0.75))
FAR = {"steps": 2, "delta": 0.003, "gamma": 0.002, "boundary": "slip", "tol": 0.01}


@pytest.fixture(scope="module")
def earlier(tmp_path_factory):
    solve(A, B, output=(folder := tmp_path_factory.mktemp("earlier")), **FAR)
    return folder


def test_the_blend_stays_in_the_minimum_that_the_starts_avoid(earlier):
    assert solve(A, B, start="blend", polish="off", **FAR).distance > 2 * ft.load(earlier).distance


@pytest.mark.parametrize(
    "change",
    [{"steps": 3}, {"size": 25}, {"size": 13}, {"method": "material", "cell": 1}],
    ids=str,
)
def test_an_earlier_result_lends_its_motion_to_another_kind_of_run(change, earlier):
    # The polish could find this motion by itself, and would hide a start that has been lost.
    path = solve(
        A, B, start=earlier, **FAR | (change if "method" in change else change | {"polish": "off"})
    )
    assert path.warp([4, 4]) == pytest.approx([4, 12], abs=1)
    assert path.distance < 1.5 * ft.load(earlier).distance


def test_a_nearby_gamma_takes_a_fraction_of_the_sweeps(earlier, monkeypatch):
    sweeps, sweep = [], Accelerated.sweep
    monkeypatch.setattr(Accelerated, "sweep", lambda *both: sweeps.append(sweep(*both)))
    options = FAR | {"gamma": 0.003}
    warm, few = solve(A, B, start=ft.load(earlier), **options), len(sweeps)
    assert warm.energy.total < 1.02 * solve(A, B, **options).energy.total
    assert few < (len(sweeps) - few) / 3


def test_the_command_goes_on_from_the_folder_that_it_replaces(earlier, tmp_path):
    files, out = [tmp_path / "a.npy", tmp_path / "b.npy"], tmp_path / "out"
    for file, image in zip(files, (A, B), strict=True):
        np.save(file, image)
    ft.load(earlier).save(out)
    options = [f"--{name}={value}" for name, value in (FAR | {"gamma": 0.003}).items()]
    assert (
        main(["geodesic", *map(str, files), *options, f"--start={out}", f"-o{out}", "--overwrite"])
        == 0
    )
    assert 1 < ft.load(out).distance / ft.load(earlier).distance < 2**0.5


def test_a_barycentre_goes_on_from_an_earlier_one():
    options = {"method": "material", "cell": 2, "quiet": True, **FAR}
    mean = ft.barycentre([A, B], **options)
    finer = ft.barycentre([A, B], start=mean, **options | {"cell": 1})
    assert finer.energy.total < mean.energy.total and finer.image[4].argmax() == 8
    alone = ft.barycentre([A, B], weights=[0, 1], start=mean, **options)
    assert alone.converged and alone.image == pytest.approx(B)


def test_a_start_that_does_not_fit_is_refused(earlier):
    for call, cause in [
        (lambda: solve(A, B, start="blnd"), "there is no folder 'blnd'"),
        (lambda: solve(A, B, start=earlier.parent), "holds no complete result"),
        (lambda: solve(A, B, start=A), "not this ndarray"),
        (lambda: solve(A.T, B.T, start=earlier), "other proportions"),
        (lambda: solve(A, B, start=earlier, boundary="periodic"), "periodic or not"),
        (lambda: solve(A, B, start=earlier, method="benamou-brenier"), "takes no start"),
        (lambda: ft.barycentre([A, B], start=earlier), "needs a barycentre of 2"),
        (lambda: ft.distances([A, B], start=earlier), "no earlier result"),
    ]:
        with pytest.raises(ft.InputError, match=cause):
            call()
