"""Inputs of any size come to one pixel grid."""

import numpy as np
import pytest
from helpers import bump
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from fem_transport._errors import InputError
from fem_transport._fem.domain.resampling import resample
from fem_transport._io.inputs import InputOptions

shapes = st.tuples(st.integers(3, 60), st.integers(3, 60))


def mean(values, periodic):
    """The mean over the domain, in which a node on a wall counts half."""
    if periodic:
        return values.mean()
    return np.trapezoid(np.trapezoid(values)) / np.prod(np.array(values.shape) - 1)


def centre(weights, points):
    return weights.ravel() @ points / weights.sum()


@given(shapes, shapes, st.booleans())
def test_resampling_keeps_the_mean_and_the_range(old, new, periodic):
    values = np.random.default_rng(0).random(old) ** 8
    result = resample(np.dstack([values, np.ones(old)]), new, periodic)
    assert mean(result[..., 0], periodic) == pytest.approx(mean(values, periodic), rel=1e-12)
    assert values.min() - 1e-15 <= result.min()
    assert_allclose(result[..., 1], 1, rtol=1e-13)


def test_fine_stripes_become_grey(prepared):
    stripes = np.indices((400, 400))[0] % 2.0
    assert_allclose(prepared(stripes, size=33).images, 0.5, atol=0.01)


@pytest.mark.parametrize("periodic", [False, True])
@pytest.mark.parametrize("shape", [(233, 197), (64, 64), (3, 47), (47, 3), (5, 7, 6)])
def test_inputs_of_the_right_shape_pass_bit_for_bit(prepared, shape, periodic):
    images = np.random.default_rng(0).random((2, *shape)) * 1e12
    inputs = prepared(*images, periodic=periodic)
    assert_array_equal(inputs.images.reshape(images.shape), images)
    assert (inputs.domain.shape, inputs.scale, inputs.notes) == (shape, images.max(), ())


@pytest.mark.parametrize(
    ("first", "second", "options", "solved"),
    [
        ((50, 100), (100, 200), {}, (100, 200)),
        ((33, 50), (67, 100), {}, (67, 100)),
        ((600, 600), (20, 20), {}, (257, 257)),
        ((300, 300), (20, 20), {"size": "full"}, (300, 300)),
        ((9, 17), (9, 17), {"size": 33}, (17, 33)),
        ((3, 4700), (3, 4700), {}, (2, 257)),
        ((3, 4700), (3, 4700), {"periodic": True}, (3, 257)),
        ((70, 70, 70), (9, 9, 9), {}, (65, 65, 65)),
        ((40, 60), (60, 40), {"fit": "pad"}, (60, 60)),
        ((40, 60), (60, 40), {"fit": "crop"}, (40, 40)),
        ((32, 32), (32, 48), {"fit": "stretch"}, (32, 48)),
    ],
)
def test_the_size_of_the_solve_in_either_order(prepared, first, second, options, solved):
    for pair in (first, second), (second, first):
        assert prepared(*map(np.ones, pair), **options).domain.shape == solved


def test_pad_and_crop_keep_the_middle(prepared, noise):
    narrow, wide = noise(8, 8) / 1, noise(8, 12) / 1
    padded = prepared(narrow, wide, fit="pad").images.reshape(2, 8, 12)
    assert_array_equal(padded, [np.pad(narrow, [(0, 0), (2, 2)]), wide])
    cropped = prepared(narrow, wide, fit="crop").images.reshape(2, 8, 8)
    assert_array_equal(cropped, [narrow, wide[:, 2:10]])


@pytest.mark.parametrize("periodic", [False, True])
@pytest.mark.parametrize("fit", ["pad", "crop", "stretch"])
def test_placements_say_where_the_pixels_went(prepared, fit, periodic):
    images = [bump((90, 131), (0.3, 0.55), 0.1), bump((41, 30), (0.45, 0.3), 0.12)]
    inputs = prepared(*images, fit=fit, size=50, periodic=periodic)
    for image, solved, placement in zip(images, inputs.images, inputs.placements, strict=True):
        pixel = centre(image, np.indices(image.shape).reshape(2, -1).T)
        found = centre(solved, inputs.domain.coordinates())
        assert_allclose(placement.to_domain @ [*pixel, 1], [*found, 1], atol=1e-4)


def test_grey_with_colour_is_colour(prepared, noise):
    grey = noise(5, 6)
    inputs = prepared(grey, np.dstack(3 * [grey.astype(np.uint16) * 257]))
    assert inputs.images.shape == (2, 30, 3)
    assert_array_equal(*inputs.images)


def test_the_scale(prepared):
    black = np.zeros((4, 4))
    assert prepared(black, black).scale == 1
    assert prepared(black, black + 1e-12).scale == 1e-12
    assert prepared(black + 1, black - 3, allow_negative=True).scale == 3
    assert prepared(black, black + 1, scale=5).scale == 5


def test_notes_are_given_once(prepared):
    dark = 1 - bump((300, 300), 0.5, 0.3)
    reduction, hint = prepared(dark, dark.T).notes
    assert "257 × 257" in reduction and "--invert" in hint
    assert prepared(dark, dark, invert=True).notes == (reduction,)
    assert prepared(1 - dark, np.ones_like(dark)).notes == (reduction,)


def test_the_size_is_checked_before_anything_large_exists(prepared):
    def refuse(domain, channels):
        raise InputError(f"{domain.shape} {channels}")

    with pytest.raises(InputError, match=r"\(30000, 30000, 30000\) 3"):
        prepared(np.ones((5, 5, 5, 3)), size=30000, check_size=refuse)


@pytest.mark.parametrize(
    ("second", "options", "cause"),
    [
        (np.ones((20, 30)), {}, "aspect ratios.*--fit"),
        (-np.ones((20, 20)), {}, "image 2 has negative.*--clip-negative"),
        (np.ones((9, 9, 9)), {}, "--slice"),
        (np.ones((1, 20)), {}, "image 2 is a 1-D signal"),
        (np.ones((1, 1)), {}, "too small"),
        (np.ones((2, 2)), {"periodic": True}, "at least 3"),
        (np.ones((20, 20)), {"periodic": True, "size": 2}, "at least 3"),
    ],
)
def test_refusals(prepared, second, options, cause):
    with pytest.raises(InputError, match=cause):
        prepared(np.ones((20, 20)), second, **options)


@pytest.mark.parametrize(
    ("option", "values"),
    [
        ("size", [1, 1000000, 2.5, "huge", True]),
        ("scale", [0, -1, np.nan, "1"]),
        ("fit", ["zoom"]),
        ("nan", [np.nan, "0"]),
        ("slice", ["3", "z:1", (1, 2, 3), (0.5, 1)]),
        ("mesh", [3]),
        ("last_axis", ["time"]),
    ],
)
def test_bad_options_are_named(option, values):
    for value in values:
        with pytest.raises(InputError, match=f"{option}="):
            InputOptions(**{option: value})
