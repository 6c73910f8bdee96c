"""Images match across modalities and colours, and users can say what is compared."""

import json

import numpy as np
import pytest
from motions import PHOTO, Views, clouds, register

import fem_transport as ft

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")  # A good match must not warn.

VIEWS = Views(PHOTO)
CONTRASTS = {
    "the same": (lambda x: x, "intensity"),
    "inverted": (lambda x: 1 - x, "structure"),
    "another modality": (lambda x: np.interp(x, [0, 0.3, 0.6, 1], [0.6, 0, 1, 0.3]), "structure"),
}


@pytest.mark.parametrize("contrast", CONTRASTS)
def test_the_similarity_is_chosen_to_suit_the_contrast(contrast, tmp_path):
    change, similarity = CONTRASTS[contrast]
    found = register(VIEWS.a, change(VIEWS.b), output=tmp_path)
    assert VIEWS.miss(found) < 0.4 and found.reliable
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert summary["parameters"]["similarity"] == similarity


def test_volumes_of_two_modalities():
    views = Views(clouds((36, 36, 36)), (24, 24, 24))
    assert views.miss(register(views.a, np.cos(5 * views.b))) < 0.5


def test_a_similarity_that_is_asked_for_is_used():
    assert VIEWS.miss(register(VIEWS.a, VIEWS.b, similarity="structure")) < 0.4
    with pytest.warns(RuntimeWarning, match="bright in one image is dark.*structure"):
        found = register(VIEWS.a, 1 - VIEWS.b, similarity="intensity")
    assert VIEWS.miss(found) > 1


def test_colours_whose_mean_is_the_same_everywhere():
    a, b = (np.dstack([x, 1 - x, np.full_like(x, 0.5)]) for x in (VIEWS.a, VIEWS.b))
    assert VIEWS.miss(register(a, b)) < 0.3


@pytest.mark.parametrize("spread", [0.01, 0.3])
def test_a_channel_of_noise_does_no_harm(spread):
    noise = np.random.default_rng(0).normal(0.5, spread, (2, 64, 64, 3))
    noise[..., 1] = VIEWS.a, VIEWS.b
    assert VIEWS.miss(register(*noise)) < 1.3 * VIEWS.miss(register(VIEWS.a, VIEWS.b))


def test_each_channel_has_its_own_motion():
    other = Views(clouds((90, 90)), origin=lambda x: x + np.array([4, -3]))
    a, b = np.dstack([VIEWS.a, other.a, other.a]), np.dstack([VIEWS.b, other.b, other.b])
    first, second = (register(a, b, channel=n) for n in (0, 1))
    assert VIEWS.miss(first) < 0.3 and other.miss(second) < 0.1
    assert first.warped.shape == a.shape


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"channel": 1}, "channel=1.*only 1 channel"),
        ({"channel": -1}, "channel=.*counted from 0"),
        ({"similarity": "mutual"}, "similarity=.*structure"),
        ({"similarity": "structure", "model": "transport"}, "masses themselves"),
        ({"spacing": (1, 1, 1)}, "one length for each axis"),
        ({"spacing": (1, 0)}, "spacing="),
        ({"spacing": 2}, "one length for each axis"),
    ],
)
def test_a_bad_option_is_refused(options, cause):
    with pytest.raises(ft.InputError, match=cause):
        register(PHOTO, PHOTO, **options)
