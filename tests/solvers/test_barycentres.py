import numpy as np
import pytest
from helpers import bump, correlation, solve

import fem_transport as ft

CENTRES = np.array([(0.25, 0.3), (0.3, 0.75), (0.75, 0.5)])
SMALL = [bump((13, 13), c, 0.35) for c in ((0.4, 0.4), (0.4, 0.6), (0.6, 0.5))]


def test_three_bumps_give_one_bump_at_the_weighted_centre():
    weights = np.array([0.5, 0.2, 0.3])
    bumps = [bump((33, 33), centre, 0.16) for centre in CENTRES]
    mean = ft.barycentre(bumps, 10 * weights, steps=4, gamma=1e-3, quiet=True)
    assert mean.weights == pytest.approx(weights)
    assert correlation(mean.image, bump((33, 33), weights @ CENTRES, 0.16)) > 0.9
    assert mean.energy.total == pytest.approx(weights @ [path.energy.total for path in mean.paths])
    assert all(
        np.array_equal(path.images[-1], image)
        for path, image in zip(mean.paths, bumps, strict=True)
    )


def test_the_order_of_the_inputs_does_not_matter():
    one = ft.barycentre(SMALL, [1, 2, 2], steps=2, quiet=True)
    other = ft.barycentre(SMALL[::-1], [2, 2, 1], steps=2, quiet=True)
    assert one.image == pytest.approx(other.image, abs=1e-13)
    assert one.paths[0].distance == pytest.approx(other.paths[2].distance, rel=1e-12)


def test_an_input_of_weight_zero_has_no_say_but_a_distance():
    mean = ft.barycentre(SMALL[:2], [1, 0], steps=2, quiet=True)
    assert mean.image == pytest.approx(SMALL[0], abs=1e-14)
    assert mean.energy.total == 0
    assert mean.paths[1].distance == pytest.approx(solve(*SMALL[:2], steps=2).distance, rel=0.03)


@pytest.mark.parametrize("steps", [1, 3])
def test_uniform_images_give_their_weighted_mean(steps):
    images = [np.full((7, 7), value) for value in (0.2, 0.5, 1.0)]
    mean = ft.barycentre(images, [2, 1, 1], steps=steps, quiet=True)
    assert mean.image == pytest.approx(0.475, abs=1e-3)


@pytest.mark.parametrize("weights", [[1, -1, 1], [0, 0, 0], [1, 1], [1, np.nan, 1], "abc"])
def test_bad_weights_are_refused(weights):
    with pytest.raises(ValueError, match="weights="):
        ft.barycentre(SMALL, weights)


def test_a_distance_is_the_mean_of_both_directions():
    matrix = ft.distances(SMALL, steps=2, scale=1, quiet=True)
    there, back = (solve(*pair, steps=2, scale=1).distance for pair in (SMALL[::2], SMALL[::-2]))
    assert matrix[0, 2] == matrix[2, 0] == pytest.approx((there + back) / 2)
    assert not matrix.diagonal().any()
