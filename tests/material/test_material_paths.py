"""The material method, from the call to the folder."""

import json
import os
import signal
from pathlib import Path
from xml.etree import ElementTree

import h5py
import nibabel
import numpy as np
import pytest
from helpers import bump, command, correlation, script
from helpers import solve as geodesic
from particles import step_costs
from scipy.ndimage import gaussian_filter
from shapes import hard_problem

import fem_transport as ft
from fem_transport._tasks.supervisor import Supervisor

A, B, HALF = (bump((33, 33), (0.5, x), 0.25) for x in (0.375, 0.625, 0.5))


def solve(a, b, **options):
    return geodesic(a, b, method="material", **options)


@pytest.mark.filterwarnings("ignore:The particles have slid", "ignore:The mesh is stretched")
@pytest.mark.parametrize("seed", range(12))
def test_the_reported_energy_is_that_of_the_positions_and_no_cell_folds(seed):
    a, b, options = hard_problem(seed, (25, 33))
    path = solve(a, b, steps=2, boundary=("fixed", "slip", "free")[seed % 3], **options)
    costs, least = step_costs(path, n=41)
    # A descent that says that it has not resolved the images promises no exact energy.
    error = 0.03 if path.converged else 0.5
    assert path.energy.total == pytest.approx(costs.sum(), rel=error, abs=1e-6) and least > 0


@pytest.mark.parametrize(("boundary", "steps"), [("free", 1), ("free", 5), ("periodic", 4)])
def test_a_translation_costs_mass_times_the_squared_distance(boundary, steps):
    path = solve(A, B, steps=steps, boundary=boundary, gamma=1, delta=0.01)
    h = 1 / (32 + (boundary == "periodic"))
    assert path.energy.total == pytest.approx(A.sum() * h**2 * (8 * h) ** 2, rel=0.02)
    assert abs(path.at(0.5) - HALF).max() < 0.02
    assert path.warp([16, 12]) == pytest.approx([16, 20], abs=0.1)
    assert path.jacobian() == pytest.approx(1, abs=0.02)
    assert path.positions.shape == (steps + 1, *[8 + (boundary == "free")] * 2, 2)
    assert np.array_equal(path.images[[0, -1]], [A, B]) and path.images.min() >= 0


@pytest.mark.parametrize("boundary", ["fixed", "slip"])
def test_walls_hold(boundary):
    Y = solve(A, B, steps=3, boundary=boundary, gamma=1e-3).positions
    top = (Y - Y[0])[:, 0]
    assert not top[..., 0].any() and top[..., 1].any() == (boundary == "slip")


def test_fine_detail_stays_sharp_where_the_grid_blurs_it():
    texture = gaussian_filter(np.random.default_rng(0).random((32, 32)), 0.8, mode="wrap")
    a, middle, b = (np.roll(texture, k, axis=1) for k in (0, 1, 2))
    options = {"steps": 6, "boundary": "periodic", "gamma": 1}
    paths = solve(a, b, **options), geodesic(a, b, polish="off", start="blend", tol=0.05, **options)
    sharp, blurred = (abs(path.at(0.5) - middle).mean() for path in paths)
    assert sharp < 0.2 * blurred


def test_colour_and_metamorphosis():
    a, b, half = (np.stack([x, x**2, 0 * x], axis=-1) for x in (A, B, HALF))
    assert abs(solve(a, b, steps=2, boundary="free", gamma=1).at(0.5) - half).max() < 0.03
    path = solve(A, B / 2, steps=2, boundary="periodic", gamma=1, model="metamorphosis")
    assert path.energy.transport == 0 and path.at(0.5).max() == pytest.approx(0.75, abs=0.02)


def test_thick_slices_are_solved_as_they_are():
    scans = [
        nibabel.Nifti1Image(bump((17, 17, 17), (x, 0.5, 0.5), 0.3)[..., ::2], np.diag([1, 1, 2, 1]))
        for x in (0.375, 0.625, 0.5)
    ]
    path = solve(*scans[:2], steps=2, boundary="free", gamma=1)
    assert path.images.shape == (3, 17, 17, 9)
    assert abs(path.at(0.5) - scans[2].get_fdata()).max() < 0.03
    assert path.warp([6, 8, 4]) == pytest.approx([10, 8, 4], abs=0.1)


def test_a_signal():
    path = solve(A[16], B[16], steps=2, boundary="free", gamma=1)
    assert abs(path.at(0.5) - HALF[16]).max() < 0.03


def test_bending_smooths_the_motion():
    loose, stiff = (solve(A, B, steps=2, gamma=1e-3, bend=bend) for bend in (0, 0.3))
    kinks = [np.square(np.diff(path.positions, 2, axis=1)).sum() for path in (loose, stiff)]
    assert kinks[1] < kinks[0] / 2 and stiff.energy.extra["bending"] > 0 == len(loose.energy.extra)


def test_landmarks_are_met_where_the_images_say_nothing():
    points = np.array([[[8, 8], [20, 24]], [[11, 9], [19, 21]]])
    path = solve(np.ones((33, 33)), np.ones((33, 33)), steps=2, landmarks=points)
    assert path.warp(points[0]) == pytest.approx(points[1], abs=0.05)


def test_what_a_mask_hides_has_no_say():
    mask = np.zeros(A.shape, bool)
    mask[2:8, 20:30] = True
    options = {"steps": 2, "boundary": "free", "gamma": 1}
    paths = [solve(A, np.where(mask, v, B), mask=[None, mask], **options) for v in (9, np.nan)]
    assert paths[0].energy == paths[1].energy
    assert paths[0].distance == pytest.approx(solve(A, B, **options).distance, rel=0.02)


def test_the_barycentre_of_translates_is_a_translate():
    options = {"steps": 2, "boundary": "free", "gamma": 1, "method": "material", "quiet": True}
    mean = ft.barycentre([A, B, B.T], [3, 1, 0], **options)
    assert correlation(mean.image, np.roll(A, 2, axis=1)) > 0.995
    assert mean.paths[1].distance == pytest.approx(3 * mean.paths[0].distance, rel=0.1)
    assert mean.positions.shape == (3, 3, 9, 9, 2)


def test_distances_within_and_between_collections(tmp_path, caplog):
    options = {"steps": 2, "boundary": "free", "gamma": 1, "method": "material", "quiet": True}
    within = ft.distances([A, HALF, B], output=tmp_path / "within", **options)
    assert within[0, 2] == pytest.approx(2 * within[0, 1], rel=0.03) and (within == within.T).all()
    assert "one direction" in caplog.text
    assert json.loads((tmp_path / "within/summary.json").read_text())["asymmetry"]["largest"] < 0.05
    between = ft.distances([A], against=[HALF, B], output=tmp_path / "between", **options)
    assert between == pytest.approx(within[:1, 1:]) == ft.load(tmp_path / "between")


def test_the_folder_holds_the_positions_and_a_moving_mesh(tmp_path):
    path = solve(A, B, steps=3, gamma=1e-3, output=tmp_path)
    again = ft.load(tmp_path)
    for name in ("positions", "images", "displacements", "sources"):
        assert getattr(again, name) == pytest.approx(getattr(path, name), abs=1e-14)
    assert again.at(0.4) == pytest.approx(path.at(0.4))
    items = ElementTree.parse(tmp_path / "mesh.xdmf").findall(".//Geometry/DataItem")
    with h5py.File(tmp_path / "mesh.h5") as store:
        x, y, _ = np.array([store[item.text.split(":")[1]] for item in items]).T
    assert pytest.approx(path.positions.reshape(4, -1, 2)) == np.stack([1 - y, x]).T
    assert command("frames", tmp_path, "--count", 3, "-o", tmp_path / "m.gif").returncode == 0


def test_a_folder_of_format_2_opens():
    path = ft.load(Path(__file__).parent / "fixtures" / "format-2")
    assert path.positions.shape == (3, 3, 3, 2) and list(path.energy.extra) == ["bending"]
    assert path.warp([4, 3]) == pytest.approx([4, 5], abs=0.1)


def test_a_stopped_run_resumes_to_the_same_result(tmp_path, monkeypatch):
    options = {"steps": 2, "cell": 2, "gamma": 1e-3}
    whole = solve(A, B, **options)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        stop = lambda _, row: row.level == 1 and os.kill(os.getpid(), signal.SIGINT)  # noqa: E731
        patch.setattr(Supervisor, "report", stop)
        solve(A, B, output=tmp_path, **options)
    with pytest.raises(ft.InputError, match="cell"):
        solve(A, B, output=tmp_path, resume=True, **options | {"cell": 3})
    resumed = solve(A, B, output=tmp_path, resume=True, **options)
    assert resumed.energy.total == pytest.approx(whole.energy.total, rel=0.01)
    # The last bit of a sum depends on where its array lies in memory.
    kept, expected = ([row.energy for row in path.history[:2]] for path in (resumed, whole))
    assert kept == pytest.approx(expected, rel=1e-12)


def test_three_ranks_find_what_one_does():
    printed = script(
        """
        from mpi4py import MPI
        from helpers import bump, solve
        from fem_transport._solvers import settings
        # The finest mesh lies on all ranks, the next on two, and the coarsest on one.
        settings.CELLS_OF_A_RANK, settings.FACTORISED = 100, {2: 100}
        a, b = (bump((41, 41), (0.5, x), 0.3) for x in (0.45, 0.55))
        more = {"method": "material", "cell": 2, "bend": 0.02}
        more["landmarks"] = [[20, 18]], [[21, 22]]
        for options in more | {"boundary": "periodic"}, {"boundary": "slip", "start": "blend"}:
            options |= {"steps": 2, "gamma": 0.1}
            shared, alone = (solve(a, b, comm=c, **options) for c in (None, MPI.COMM_SELF))
            assert shared.positions.shape == alone.positions.shape
            print(shared.energy.total / alone.energy.total)
        """,
        ranks=3,
    )
    assert np.array(printed.split(), float) == pytest.approx(np.ones(6), abs=0.02)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"mesh": "disc.msh"}, "material.*mesh="),
        ({"cell": 0.5}, "cell="),
        ({"mask": np.ones((33, 33))}, "hides all"),
        ({"mask": np.ones((5, 5))}, "mask=.* 5 × 5"),
        ({"landmarks": ([[1, 1]], [[1, 1], [2, 2]])}, "equally long"),
        ({"landmarks": ([[1, 99]], [[1, 1]])}, "outside"),
    ],
)
def test_bad_input_is_refused(options, cause):
    with pytest.raises(ft.InputError, match=cause):
        solve(A, B, **options)


def test_particles_that_slide_off_the_picture_have_not_converged():
    a, b = np.zeros((2, 17, 17))
    a[3:14, 3:14], b[7:10, 7:10] = 1, 1
    with pytest.warns(RuntimeWarning, match="cover only"):
        assert not solve(a, b, steps=2, delta=1e-3, gamma=1e-4, boundary="free").converged
