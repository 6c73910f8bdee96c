"""Known answers and edge inputs, through the public call."""

import numpy as np
import pytest
from helpers import bump, correlation, solve
from scipy.ndimage import map_coordinates

A, B = bump((17, 17), (0.4, 0.4), 0.3), 0.7 * bump((17, 17), (0.6, 0.55), 0.3)


def integral(image):
    return np.trapezoid(np.trapezoid(image)) / (max(image.shape) - 1) ** 2


def assert_sound(path):
    assert path.converged
    assert all(np.isfinite(f).all() for f in (path.images, path.displacements, path.sources))
    assert path.images.min() >= 0
    assert np.isfinite(path.distance)
    assert path.jacobian().min() > 0


@pytest.mark.parametrize("image", [A, np.zeros((9, 9))])
def test_equal_images_are_at_rest(image):
    path = solve(image, image.copy())
    assert path.energy.total == 0
    assert not path.displacements.any()
    assert abs(path.images - image).max() < 1e-14


@pytest.mark.parametrize("boundary", ["fixed", "slip", "periodic"])
@pytest.mark.parametrize("steps", [1, 3])
def test_uniform_images_blend(boundary, steps):
    a, b = np.full((9, 9), 0.2), np.full((9, 9), 0.9)
    path = solve(a, b, steps=steps, delta=0.5, boundary=boundary, scale=1)
    assert path.energy.total == pytest.approx(0.7**2 / 0.5, rel=1e-6)
    assert path.images == pytest.approx(np.linspace(a, b, steps + 1), abs=1e-3)
    assert path.sources == pytest.approx(0.7 / steps, abs=1e-3)


@pytest.mark.parametrize("boundary", ["fixed", "slip"])
def test_the_energy_lies_between_the_mass_gap_and_the_blend(boundary):
    path = solve(A, B, steps=3, boundary=boundary)
    assert_sound(path)
    assert (integral(A) - integral(B)) ** 2 < 0.1 * path.energy.total < integral((A - B) ** 2) / 2
    u = path.displacements
    assert not u[:, [0, -1], :, 0].any()
    assert not u[:, :, [0, -1], 1].any()
    assert u[:, [0, -1], :, 1].any() == (boundary == "slip")


def test_mass_leaves_through_a_free_boundary():
    a, b = np.full((9, 9), 1.0), np.full((9, 9), 0.5)
    assert solve(a, b, steps=4, boundary="free", delta=0.01).energy.total < 0.05 * 0.5**2 / 0.01


def test_a_surplus_far_from_a_free_wall_is_carried_there():
    a, b = np.zeros((2, 17, 17))
    a[5:12, 4:13], b[6:11, 6:11] = 1, 1
    path = solve(a, b, steps=5, delta=0.01, boundary="free")
    assert abs(path.sources.sum()) < 0.2 * (a - b).sum()
    assert path.images[2][:, [0, -1]].max() > 0.3


def test_bumps_that_do_not_overlap_move_and_cost_about_mass_times_distance_squared():
    a, b, middle = (bump((41, 33), c, 0.17) for c in ((0.3, 0.3), (0.7, 0.5), (0.5, 0.4)))
    path = solve(a, b, steps=5, delta=0.05, gamma=1e-3)
    assert_sound(path)
    assert correlation(path.at(0.5), middle) > 0.9
    assert path.energy.transport == pytest.approx(integral(a) * 0.2, rel=0.15)
    assert [row.steps for row in path.history][-1] == 5
    rows, columns = np.indices(a.shape) + 40 * np.moveaxis(path.displacements[2], -1, 0)
    assert (
        correlation(map_coordinates(path.images[3], [rows, columns], order=1), path.images[2])
        > 0.95
    )


def test_the_stiff_periodic_bump_moves_whole_at_the_published_cost():
    a, b = (bump((32, 32), c, 0.5, periodic=True) for c in (0, 0.5))
    path = solve(a, b, steps=9, gamma=5, boundary="periodic")
    assert path.energy.transport == pytest.approx(0.15560, rel=0.02)


def test_the_multilevel_preconditioner_serves_a_large_odd_grid():
    a, b, middle = (bump((90, 71), c, 0.25) for c in ((0.4, 0.35), (0.6, 0.45), (0.5, 0.4)))
    path = solve(a, b, steps=2, boundary="slip", polish="off", start="blend")
    assert_sound(path)
    assert correlation(path.images[1], middle) > 0.98


def test_time_refines_with_space():
    a, b = (bump((33, 33), c, 0.3) for c in (0.4, 0.6))
    history = solve(a, b, steps=7, coarsest_steps=2, polish="off").history
    assert sorted({(row.nodes, row.steps) for row in history}) == [(289, 2), (289, 4), (1089, 7)]


def test_colour_shares_the_displacements():
    grey, colour = solve(A, B, steps=2), solve(np.dstack([A] * 3), np.dstack([B] * 3), steps=2)
    assert colour.images.shape == (3, 17, 17, 3)
    assert colour.energy.total == pytest.approx(grey.energy.total, rel=0.02)


def test_metamorphosis_has_no_transport_term():
    path = solve(A, B, steps=3, model="metamorphosis")
    assert path.energy.transport == 0
    assert path.energy.total < 0.5 * integral((A - B) ** 2) / 0.1


def test_the_sign_constraint_can_be_dropped():
    assert solve(A, B, steps=3, allow_negative=True).images.min() < -1e-4


def test_the_published_scheme_takes_15_sweeps_and_ends_no_lower(recwarn):
    paper = solve(A, B, steps=3, method="paper")
    ours = solve(A, B, steps=3, allow_negative=True)
    assert len(paper.history) == 15
    assert 0.99 < paper.energy.total / ours.energy.total < 1.3


def test_stopping_early_is_no_convergence():
    with pytest.warns(RuntimeWarning, match="max_sweeps=2"):
        path = solve(bump((33, 33), 0.4, 0.3), bump((33, 33), 0.6, 0.3), steps=2, max_sweeps=2)
    assert not path.converged


def test_close_images_follow_the_quadratic_law():
    near, nearer = (solve(A + 0.1, A + 0.1 + gap * B, steps=2, scale=1) for gap in (1e-4, 1e-8))
    assert_sound(nearer)
    assert nearer.distance / near.distance == pytest.approx(1e-4, rel=0.02)


@pytest.mark.parametrize("unit", [2.0**-40, 2.0**40])
def test_the_unit_of_intensity_does_not_matter(unit):
    path, plain = solve(unit * A, unit * B, steps=2), solve(A, B, steps=2)
    assert path.distance == plain.distance  # other units round, and may let another start win
    assert np.array_equal(path.images[-1], unit * B)


def pixel(row, column):
    image = np.zeros((11, 11))
    image[row, column] = 1
    return image


STRIP = np.random.default_rng(0).random((2, 3, 47))
EDGES = {
    "from black": (0 * A, B, {}),
    "to black": (A, 0 * B, {}),
    "twice": (A, 2 * A, {}),
    "pixels": (pixel(3, 3), pixel(7, 6), {}),
    "free pixels": (pixel(0, 0), pixel(7, 6), {"boundary": "free"}),
    "strip": (*STRIP, {}),
    "periodic strip": (*STRIP, {"boundary": "periodic"}),
    "one cell": (np.eye(2), 1 - np.eye(2), {}),
    **{
        f"delta {delta}, gamma {gamma}": (A, B, {"delta": delta, "gamma": gamma})
        for delta in (1e-6, 1e6)
        for gamma in (1e-6, 1e6)
    },
}


@pytest.mark.parametrize("case", EDGES)
def test_an_edge_input_gives_a_sound_path_no_worse_than_the_blend(case):
    a, b, options = EDGES[case]
    path = solve(a, b, steps=3, scale=1, **options)
    assert_sound(path)
    assert (
        0
        < path.energy.total * options.get("delta", 0.1)
        <= ((a - b) ** 2).sum() / (max(a.shape) - 1) ** 2
    )
