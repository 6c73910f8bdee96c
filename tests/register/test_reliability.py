"""A registration that has failed says so and why, and one that has not stays silent."""

import json

import numpy as np
import pytest
from motions import PHOTO, SAMPLES, Views, clouds, register
from scipy.ndimage import gaussian_filter

import fem_transport as ft

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

VIEWS = Views(PHOTO)
NOISE = np.random.default_rng(0).normal(size=(2, 64, 64))
MARKS = np.array([[12.0, 12], [12, 50], [50, 12], [50, 50], [30, 20], [30, 44]])
ISLAND = np.linalg.norm(VIEWS.pixels, axis=-1) < 24
ORGAN = VIEWS.a * gaussian_filter(np.linalg.norm(VIEWS.pixels, axis=-1) < 20, 1, output=float)

FAILURES = {
    "unrelated": (VIEWS.a, clouds((64, 64)), {}, "may be unrelated"),
    "unrelated volumes": (clouds((20,) * 3), clouds((20,) * 3, seed=1), {}, "may be unrelated"),
    "noise": (VIEWS.a, NOISE[0], {}, "only noise"),
    "blank": (VIEWS.a, np.ones((64, 64)), {}, "is blank"),
    "swapped landmarks": (
        *(VIEWS.a, VIEWS.a),
        {"landmarks": (MARKS, MARKS[[0, 1, 2, 3, 5, 4]])},
        "misses . of the 6 landmarks",
    ),
    "a corner in common": (
        *(PHOTO[:64, :64], PHOTO[42:106, 42:106]),
        {"landmarks": (MARKS / 4 + 44, MARKS / 4 + 2)},
        r"Only 1\d% of the smaller image",
    ),
    "a crushed map": (
        *(VIEWS.a, VIEWS.a),
        {"landmarks": (MARKS, (MARKS - 31) / 4 + 31)},
        "grows or shrinks",
    ),
    "a mask of what to keep": (ORGAN, ORGAN, {"mask": ISLAND}, "invert a mask"),
}


@pytest.mark.parametrize("failure", FAILURES)
def test_a_failure_is_named(failure):
    a, b, options, cause = FAILURES[failure]
    with pytest.warns(RuntimeWarning, match=f"unreliable.*{cause}"):
        assert register(a, b, **options).reliable is False


def test_the_folder_keeps_the_verdict_and_warns_again(tmp_path):
    for _ in range(2):
        with pytest.warns(RuntimeWarning, match="unrelated"):
            found = register(VIEWS.a, clouds((64, 64)), output=tmp_path, resume=True)
    assert json.loads((tmp_path / "summary.json").read_text())["reliable"] is False
    assert ft.load(tmp_path).doubts == found.doubts != ()


@pytest.mark.parametrize(
    "pair",
    [
        (VIEWS.a + 0.08 * NOISE[0], VIEWS.b + 0.08 * NOISE[1]),
        (SAMPLES / "a.png", SAMPLES / "c.png"),
        (VIEWS.a[:16, :16], VIEWS.a[:16, :16]),
    ],
    ids=["noisy", "two slices of a brain", "tiny"],
)
def test_a_hard_pair_that_matches_is_reliable(pair):
    found = register(*pair)
    assert found.reliable is True and found.doubts == ()


STALLING = [
    {"deformation_snes_linesearch_damping": 1e-9},
    {"deformation_snes_convergence_test": "default", "deformation_snes_atol": 1e30},
]


@pytest.mark.parametrize("model", ["metamorphosis", "transport"])
@pytest.mark.parametrize("options", STALLING, ids=lambda options: [*options][-1])
def test_no_petsc_option_stalls_a_matching_unnoticed(options, model):
    a, b = VIEWS.a[:32, :32].clip(0), VIEWS.b[:32, :32].clip(0)
    with pytest.raises(ft.SolverError, match=f"{[*options][-1]}.*stall"):
        register(a, b, model=model, petsc_options=options)
    with pytest.raises(ft.SolverError, match=f"{[*options][-1]}.*stall"):
        ft.interpolate([a, b], times=[0.5], model=model, petsc_options=options, quiet=True)


def test_petsc_options_that_work_are_used(capfd):
    options = {"deformation_pc_type": "sor", "deformation_ksp_view": None}
    assert VIEWS.miss(register(VIEWS.a, VIEWS.b, petsc_options=options)) < 0.3
    assert "type: sor" in capfd.readouterr().out


def test_the_convergence_test_of_petsc_can_replace_ours():
    options = {"deformation_snes_convergence_test": "default"}
    assert VIEWS.miss(register(VIEWS.a, VIEWS.b, petsc_options=options)) < 0.3
