"""`register` finds known motions of real pictures, whatever is done to their values."""

import numpy as np
import pytest
from helpers import bump
from motions import PHOTO, SAMPLES, register
from scipy.ndimage import gaussian_filter, map_coordinates, zoom
from scipy.spatial.transform import Rotation

import fem_transport as ft

BRAIN = np.pad(zoom(ft.read_image(SAMPLES / "c.png"), 2 / 3, order=1), [(25, 25), (31, 31)])
PIXELS = np.indices((80, 80), dtype=float)
POINTS = PIXELS[:, 24:57:4, 24:57:4].reshape(2, -1)


def moved(scene=PHOTO, degrees=0, shift=(0, 0), wave=2.0):
    """Two windows on a scene, and the mean error in pixels of a registration of them."""
    turn = Rotation.from_euler("z", degrees, degrees=True).as_matrix()[:2, :2]

    def origin(x):
        x = x + wave * np.sin(x[::-1] / 9)
        return (((x.T - 40 - shift) @ turn) + 40).T

    def error(found, scale=1):
        seen = POINTS[:, map_coordinates(b, POINTS) > 0.02]  # a black background shows no motion
        return np.linalg.norm(found.warp(scale * origin(seen).T) - seen.T, axis=1).mean()

    a, b = (map_coordinates(scene, x + 24, mode="reflect") for x in (PIXELS, origin(PIXELS)))
    return a, b, error


@pytest.mark.parametrize("scene", [PHOTO, BRAIN], ids=["photo", "brain"])
@pytest.mark.parametrize(
    ("degrees", "shift"), [(0, (0, 0)), (30, (0, 0)), (0, (20, -12)), (-33, (-10, 14))]
)
def test_turns_and_shifts_are_found(scene, degrees, shift):
    a, b, error = moved(scene, degrees, shift)
    found = register(a, b)
    assert found.converged and error(found) < 0.7 and found.jacobian().min() > 0
    there = found.warp(everywhere := PIXELS.reshape(2, -1).T)
    assert found.warp(there, inverse=True) == pytest.approx(everywhere, abs=1e-6)


SPOILED = {
    "dimmer": lambda x: 0.2 * x + 0.5,
    "gamma": lambda x: x.clip(0) ** 0.6,
    "bias": lambda x: x * np.exp((PIXELS[0] - 0.5 * PIXELS[1]) / 80),
    "hot pixel": lambda x: x + 1e4 * (PIXELS == 33).all(axis=0),
    "hounsfield": lambda x: (2000 * x - 1000).astype(np.int16),
    "noise": lambda x: x + np.random.default_rng(0).normal(0, 0.03, x.shape),
    "gap": lambda x: np.where((abs(PIXELS - 30) < 3).all(axis=0), np.nan, x),
    "colour": lambda x: np.stack([x, x / 2, x**2], axis=-1),
}


@pytest.mark.parametrize("fault", SPOILED)
def test_what_is_done_to_the_values_does_not_matter(fault, tmp_path):
    a, b, error = moved()
    assert error(register(a, SPOILED[fault](b))) < 0.4
    found = register(spoiled := SPOILED[fault](a), b, output=tmp_path)
    assert error(found) < 0.4
    assert (found.warped.dtype, found.warped.shape) == (spoiled.dtype, spoiled.shape)
    assert np.array_equal(ft.load(tmp_path).warped, found.warped, equal_nan=True)


def test_another_resolution_or_a_part_of_the_scene():
    a, b, error = moved()
    assert error(register(zoom(a, 159 / 80), b), scale=2) < 0.4
    assert error(register(a[:64, :64], b)) < 0.4


def test_stiffness_trades_the_fit_for_smoothness():
    a, b, _ = moved(wave=3)
    found = [register(a, b, stiffness=stiffness) for stiffness in (1, 30, 1000)]
    misfits = [abs(each.warped - b)[10:-10, 10:-10].mean() for each in found]
    strains = [np.log(each.jacobian()).std() for each in found]
    assert misfits == sorted(misfits) and strains == sorted(strains, reverse=True)


def test_transport_conserves_the_mass_of_a_spreading_spot():
    a, b = bump((49, 49), (0.45, 0.4), 0.2), bump((49, 49), (0.55, 0.55), 0.28)
    b *= a.sum() / b.sum()
    found = register(a, b, model="transport")
    assert found.warped.sum() == pytest.approx(a.sum(), rel=0.01)
    assert abs(found.warped - b).max() < 0.06
    assert found.jacobian()[22, 19] == pytest.approx(1.4**2, rel=0.1)


def test_landmarks_set_the_pose():
    a, marks = PHOTO[20:100, 20:100], np.array([[10, 15], [60, 20], [40, 70]])
    found = register(a, a[::-1, ::-1], landmarks=(marks, 79 - marks))
    assert found.warp(POINTS.T) == pytest.approx(79 - POINTS.T, abs=0.1)
    assert found.at(0.5).std() > a.std() / 2


def test_what_a_mask_hides_has_no_say():
    a, b, error = moved()
    lesion = (abs(PIXELS - 44) < 8).all(axis=0)
    first, second = (register(a, np.where(lesion, v, b), mask=[None, lesion]) for v in (0, a))
    assert first.positions == pytest.approx(second.positions, abs=1e-12)
    assert error(first) < min(0.4, 0.6 * error(register(a, np.where(lesion, a, b))))


def test_a_turned_and_shifted_volume():
    scene = gaussian_filter(np.random.default_rng(0).normal(size=(60,) * 3), 2.5)
    x = np.moveaxis(np.indices((32, 36, 30), dtype=float), 0, -1)
    origins = (x - 16) @ Rotation.from_rotvec([10, 25, -12], degrees=True).as_matrix() + (
        20,
        12,
        17,
    )
    a, b = (map_coordinates(scene, np.moveaxis(p, -1, 0) + 14) for p in (x, origins))
    inner = np.s_[12:22:3, 12:22:3, 12:20:3]
    landed = register(a, b).warp(origins[inner].reshape(-1, 3))
    assert landed == pytest.approx(x[inner].reshape(-1, 3), abs=0.3)


@pytest.mark.parametrize("image", [np.zeros((9, 9)), np.eye(2), PHOTO[:3], PHOTO])
def test_an_image_stays_on_itself(image):
    assert register(image, image).warped == pytest.approx(image, abs=1e-6)


@pytest.mark.parametrize(
    ("a", "options", "cause"),
    [
        (np.ones((5, 5, 5)), {}, "2-D picture.*3-D volume"),
        (np.full((9, 9), np.nan), {}, "missing"),
        (PHOTO - 0.5, {"model": "transport"}, "negative.*window="),
        (PHOTO, {"stiffness": 0}, "stiffness="),
        (PHOTO, {"model": "other"}, "model="),
    ],
)
def test_bad_input_is_refused(a, options, cause):
    with pytest.raises(ft.InputError, match=cause):
        register(a, PHOTO, **options)


def test_a_map_that_has_not_settled_says_so(monkeypatch, tmp_path):
    monkeypatch.setattr("fem_transport._solvers.matching.solver._MOST_SWEEPS", 1)
    with pytest.warns(RuntimeWarning, match="not settled"):
        found = register(*moved()[:2], output=tmp_path)
    assert not found.converged and not ft.load(tmp_path).converged
    assert found.history[-1].sweep == found.parameters.max_sweeps == 1


@pytest.mark.parametrize(
    ("model", "used"),
    [("metamorphosis", ("matching", "features")), ("transport", ("material", "transport"))],
)
def test_a_result_records_the_method_and_the_model_that_found_it(model, used, tmp_path):
    a, b = (bump((24, 24), centre, 0.3) for centre in (0.45, 0.55))
    found = register(a, b, model=model, output=tmp_path)
    assert (found.parameters.method, found.parameters.model) == used
    assert ft.load(tmp_path).parameters == found.parameters
    again = register(a, b, model=found.parameters.model, output=tmp_path, resume=True)
    assert again.energy == found.energy
