"""Images between the steps, and the composed map."""

import numpy as np
import pytest

from fem_transport._errors import InputError
from fem_transport._fem.domain import Grid
from fem_transport._paths.motion import Motion


def squeeze(x):
    """Fixes the walls, and compresses the middle fiftyfold along each axis."""
    return 0.98 * np.sin(2 * np.pi * x) / (2 * np.pi)


def swirl(x):
    """Turns the middle by 90 degrees."""
    z = (x - 0.5) @ [1, 1j]
    moved = z * (np.exp(0.5j * np.pi * np.cos(np.pi * np.minimum(abs(z), 0.5)) ** 2) - 1)
    return np.column_stack([moved.real, moved.imag])


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"boundary": "periodic"},
        {"model": "metamorphosis"},
        {"method": "benamou-brenier", "boundary": "periodic"},
    ],
)
def test_a_moved_blob_stays_one_blob(known, options):
    path = known.geodesic((65, 65), steps=1, **options)
    grid = Grid.of_pixels((65, 65), path.parameters.periodic)
    assert abs(path.at(0.37).ravel() / known.SCALE - known.blob(grid, 0.37)).max() < 0.02


@pytest.mark.parametrize("options", [{}, {"method": "benamou-brenier", "boundary": "slip"}])
def test_frames_are_exact_at_the_steps_and_continuous_there(known, options):
    path = known.geodesic(steps=3, field=squeeze, channels=3, **options)
    for k in range(4):
        assert np.array_equal(path.at(k / 3), path.images[k])
        for t in np.clip([k / 3 - 1e-8, k / 3 + 1e-8], 0, 1):
            assert abs(path.at(t) - path.images[k]).max() < 1e-4
    assert path.at(0.5).min() >= 0


def test_mass_changes_evenly_within_a_step(known):
    path = known.geodesic((65, 65), steps=1, field=lambda x: squeeze(x) / 2)
    masses = [path.at(t).sum() for t in (0, 0.5, 1)]
    assert masses[1] == pytest.approx((masses[0] + masses[2]) / 2, rel=5e-3)


@pytest.mark.parametrize("to", [1, 0.37])
@pytest.mark.parametrize(
    ("shape", "field", "boundary"),
    [
        ((33, 33), squeeze, "fixed"),
        ((33, 33), swirl, "fixed"),
        ((32, 32), lambda x: squeeze(x) + 0.4, "periodic"),
        ((9, 9, 9), squeeze, "fixed"),
    ],
)
def test_there_and_back_under_strong_deformation(known, shape, field, boundary, to):
    path = known.geodesic(shape, steps=2, field=field, boundary=boundary)
    points = np.random.default_rng(0).uniform(0, shape[0] - 1, (2000, len(shape)))
    assert abs(path.warp(path.warp(points, to), to, inverse=True) - points).max() < 1e-3
    assert abs(path.warp(path.warp(points, to, inverse=True), to) - points).max() < 1e-3
    assert path.jacobian(to).min() > 0 and path.jacobian(to, inverse=True).min() > 0


@pytest.mark.parametrize("shape", [(9, 17), (5, 6, 7)])
def test_the_maps_of_a_contraction(known, shape):
    path = known.geodesic(shape, steps=2, field=lambda x: -0.1 * x)
    x = path.deformation(0)
    assert np.allclose(x, np.moveaxis(np.indices(shape), 0, -1) / (max(shape) - 1))
    assert np.allclose(path.deformation(), 0.81 * x)
    assert np.allclose(path.deformation(0.75), 0.9 * 0.95 * x)
    assert np.allclose(path.deformation(inverse=True)[:4, :4, :4], x[:4, :4, :4] / 0.81)
    assert np.allclose(path.jacobian(), 0.81 ** len(shape))
    assert np.allclose(path.jacobian(inverse=True), 0.81 ** -len(shape))


@pytest.mark.parametrize("steps", [1, 2])
def test_the_jacobian_of_a_map_that_folds_is_negative_there(known, steps):
    path = known.geodesic((33, 33), steps=steps, field=lambda x: 1.5 * squeeze(x) * [1, 0])
    rows = np.linspace(0, 1, 33)
    exact = 1 + 1.47 * np.cos(2 * np.pi * rows)
    assert (path.jacobian()[exact < 0] < 0).all()
    assert path.jacobian(1 / steps)[:, 5] == pytest.approx(exact, abs=0.15)


def test_one_folded_corner_is_not_averaged_away(known):
    def field(x):
        return np.outer((abs(x - 0.5) < 1e-9).all(axis=1), [0.6, 0.6]) / 8

    jacobian = known.geodesic((9, 9), steps=1, field=field).jacobian()
    assert jacobian[4, 4] == pytest.approx(-0.2) and jacobian[0, 0] == pytest.approx(1)


def test_a_hexahedron_that_folds_between_its_corners(known):
    """The top is the bottom, stretched by -3 and -1/3. In between, each direction passes zero."""
    path = known.geodesic((2, 2, 2), steps=1, field=lambda x: x * x[:, :1] * [0, -4, -4 / 3])
    corners = path.deformation()
    for level in corners:
        assert np.linalg.det([level[1, 0, 1:] - level[0, 0, 1:], level[0, 1, 1:]]) > 0
    assert path.jacobian() == pytest.approx(-1 / 3)


def test_a_steep_velocity_is_followed_without_folding(known):
    path = known.geodesic(
        steps=1, field=lambda x: -2 * (x - 0.5), method="benamou-brenier", boundary="slip"
    )
    assert np.allclose(path.deformation() - 0.5, (path.deformation(0) - 0.5) / np.e**2, atol=0.01)


def test_a_mesh_with_a_hole_turns(known):
    mesh, angle = known.ring(), 2 * np.pi / 24
    turn = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
    path = known.geodesic(mesh, field=lambda x: (x - 0.5) @ (turn - np.eye(2)))
    numbers = np.arange(mesh.node_count)
    assert np.array_equal(path.warp(numbers, labels=True), np.roll(numbers, 4 * 5))
    assert np.allclose(path.warp(mesh.points, inverse=True), np.roll(mesh.points, 4 * 5, axis=0))
    assert np.allclose(path.jacobian(), 1)
    assert path.at(0.3).shape == (mesh.node_count,)


@pytest.mark.parametrize("t", [-0.1, 1.5, float("nan"), "half"])
def test_a_time_outside_the_path_is_refused(known, t):
    with pytest.raises(InputError, match="from 0 to 1"):
        known.geodesic((3, 3)).at(t)


@pytest.mark.parametrize("shape", [(9, 12), (5, 6, 7)])
@pytest.mark.parametrize("precision", [1e-4, 1e-7, 1e-11])
def test_a_rough_map_is_inverted_as_precisely_as_asked(shape, precision):
    mesh = Grid.of_pixels(shape, False)
    shift = np.random.default_rng(0).uniform(-0.2, 0.2, (mesh.node_count, len(shape)))
    motion = Motion(mesh, np.stack([0 * shift, shift * mesh.spacing]))
    pixels = mesh.with_cells(np.multiply(mesh.cell_shape, 5)).coordinates()
    found = motion.places(motion.particles(pixels, 1, precision), 1)
    assert np.linalg.norm(found - pixels, axis=1).max() < 2 * precision
