"""Frames that are drawn from paths with known motions."""

import numpy as np
import pytest
from helpers import solve
from numpy.testing import assert_allclose

import fem_transport as ft
from fem_transport._fem.domain import Grid
from fem_transport._fem.domain.patches import Patches
from fem_transport._paths.flow import GridPath
from fem_transport._paths.masses import Costs
from fem_transport._paths.particles import ParticlePath, centre
from fem_transport._results.fields import ParticlePaths

COSTS = Costs(0.1, True, True, "quadratic")


def bell(points, middle, width=0.1):
    return np.exp(-((points - middle) ** 2).sum(axis=-1, keepdims=True) / width**2)


@pytest.mark.parametrize("carries_mass", [True, False])
def test_a_barycentre_follows_its_moved_frame(carries_mass):
    raster, mesh = (Grid.of_pixels((n, n), False) for n in (49, 13))
    nodes, pixels = mesh.coordinates(), raster.coordinates()
    renamed = 0.08 * np.sin(np.pi * nodes).prod(axis=1, keepdims=True) * [1, 0.5]
    renamed += 0.04 * np.sin(2 * np.pi * nodes)
    costs = Costs(1e-6, carries_mass, True, "quadratic")
    paths = [
        ParticlePath(
            mesh,
            np.array([renamed + t * way for t in (0, 0.5, 1)]),
            raster,
            bell(pixels, 0.5 + way)[None],
            costs,
        )
        for way in np.array([[0.1, 0], [-0.1, 0]])
    ]
    assert_allclose(centre(paths, [0.5, 0.5], None), bell(pixels, 0.5), atol=0.02)


def mass(image, shape, periodic=False):
    """The mean over the domain of an image (*shape[, C]) or (n, C), for each channel."""
    image = image.reshape(*shape, -1)
    for n in shape:
        image = image.mean(axis=0) if periodic else np.trapezoid(image, axis=0) / (n - 1)
    return image


def stripe(shape, columns, tints=(1.0,)):
    image = np.zeros((*shape, len(tints)))
    image[(*[slice(3, -3)] * (len(shape) - 1), columns)] = tints
    return image.reshape(-1, len(tints))


def along_rows(raster, old, new, ends, costs=COSTS):
    """A path of four steps on which the columns `old` go to `new`, and those between follow."""
    mesh, side = raster.with_cells([max(n // 2, 3) for n in raster.cell_shape]), raster.spacing[-1]
    shift = np.zeros((mesh.node_count, mesh.dimension))
    shift[:, -1] = side * np.interp(mesh.coordinates()[:, -1] / side, old, np.subtract(new, old))
    shifts = np.linspace(0, 1, 5)[:, None, None] * shift
    return ParticlePath(mesh, shifts, raster, np.array(ends), costs)


def assert_books(path):
    """Check the masses of the stored images and of those between, and return the images."""
    shape, periodic = path.raster.shape, path.raster.periodic
    images, _, sources = (array[0] for array in ParticlePaths((path,)).fields)
    booked = np.cumsum([mass(each, shape, periodic) for each in (images[0], *sources)], axis=0)
    assert_allclose([mass(image, shape, periodic) for image in images], booked, 1e-6, 1e-12)
    assert_allclose(mass(path.image(0.3), shape, periodic), [0.8, 0.2] @ booked[1:3], 1e-6, 1e-12)
    assert_allclose(path.image(0.5), images[2], atol=1e-12)
    return images


@pytest.mark.parametrize("source", ["quadratic", "fisher-rao", "l1"])
@pytest.mark.parametrize(
    ("shape", "periodic", "tints"),
    [
        ((33,), False, [1]),
        ((17, 33), False, [1, 0, 0.3]),
        ((15, 32), True, [1]),
        ((9, 10, 33), False, [1]),
    ],
)
def test_a_line_of_one_pixel_keeps_its_mass_and_its_width(shape, periodic, tints, source):
    ends = [stripe(shape, column, tints) for column in (12, 17)]
    raster, costs = Grid.of_pixels(shape, periodic), COSTS._replace(source=source)
    images = assert_books(along_rows(raster, [0, 8, 16, 32], [0, 13, 21, 32], ends, costs))
    assert images.min() >= 0
    assert images[2].sum() == pytest.approx(ends[0].sum(), rel=0.01)
    middle = images[2].reshape(-1, shape[-1], len(tints))
    assert middle[:, 14:16].sum() > 0.9 * middle.sum()


@pytest.mark.parametrize("backwards", [False, True])
def test_a_square_that_is_squeezed_flat_keeps_its_mass(backwards):
    shape, raster = (33, 33), Grid.of_pixels((33, 33), False)
    ends = [stripe(shape, slice(9, 24)), stripe(shape, 16, [15])]
    path = along_rows(raster, [0, 8, 24, 32], [0, 15.5, 16.5, 32], ends)
    if backwards:
        path = ParticlePath(path.mesh, path.shifts[::-1], raster, path.ends[::-1], COSTS)
    middle = assert_books(path)[2].reshape(shape)
    assert middle.sum() == pytest.approx(ends[0].sum(), rel=0.03)
    assert middle[:, 11:22].sum() > 0.97 * middle.sum()


def test_mass_that_lies_between_the_pixels_is_not_lost():
    raster = Grid.of_pixels((33,), False)
    ends = np.array([stripe((33,), slice(14, 19))] * 2)
    squeezed = along_rows(raster, [0, 8, 24, 32], [0, 16.3, 16.7, 32], ends)
    there_and_back = squeezed.shifts[[0, 2, 4, 2, 0]]
    middle = assert_books(ParticlePath(squeezed.mesh, there_and_back, raster, ends, COSTS))[2]
    assert np.average(np.arange(33), weights=middle[:, 0]) == pytest.approx(16.5, abs=0.1)


def test_signed_masses_are_kept():
    shape, signed = (9, 33), COSTS._replace(positive=False)
    ends = [stripe(shape, column) - stripe(shape, column + 1, [0.4]) for column in (12, 17)]
    path = along_rows(Grid.of_pixels(shape, False), [0, 8, 16, 32], [0, 13, 21, 32], ends, signed)
    assert assert_books(path)[2].min() < -0.1


def test_a_stretched_plain_has_no_ripples():
    raster, old, new = Grid.of_pixels((129,), False), [0, 56, 72, 128], [0, 8, 120, 128]
    ends = [np.full((129, 1), value) for value in (7.0, 1.0)]
    image = along_rows(raster, old, new, ends, COSTS._replace(delta=1e-6)).image(0.75)
    assert_allclose(image[45:84], 7 / 5.5, rtol=0.01)


def test_a_picture_at_rest_is_drawn_as_it_is():
    ends = np.random.default_rng(0).random((2, 14 * 23, 1)) ** 8
    path = along_rows(Grid.of_pixels((14, 23), False), [0, 22], [0, 22], ends)
    assert_allclose(path.image(0.3), 0.7 * ends[0] + 0.3 * ends[1], atol=1e-9)


def test_mass_passes_an_open_wall_and_leaves_no_mark():
    shape = (17, 33)
    ends = [0.5 + stripe(shape, column) for column in (12, 17)]
    path = along_rows(Grid.of_pixels(shape, False), [0, 32], [5, 37], ends)
    middle = path.image(0.5).reshape(shape)
    assert_allclose(middle[:, :5], 0.5, rtol=0.02)
    assert_allclose(middle[:, -8:], 0.5, rtol=0.02)
    assert (middle - 0.5).sum() == pytest.approx(11, rel=0.03)


def test_a_barycentre_of_lines_has_their_mass():
    shape, raster = (17, 33), Grid.of_pixels((17, 33), False)
    paths = [
        along_rows(raster, [0, 8, 24, 32], [0, 8 + way, 24 + way, 32], [stripe(shape, column)])
        for way, column in ((-2.5, 12), (2.5, 17))
    ]
    image = centre(paths, [0.5, 0.5], None).reshape(shape)
    assert image.sum() == pytest.approx(11, rel=0.01)
    assert image[:, 14:16].sum() > 0.9 * image.sum()


def test_a_step_on_the_grid_keeps_the_mass_of_a_squeezed_line():
    raster = Grid.of_pixels((33,), False)
    images = np.array([stripe((33,), 14), stripe((33,), 15, [2])])
    u = np.interp(np.arange(33), [0, 8, 24, 32], [0, 5.3, -5.1, 0])[None, :, None] / 32
    path, sources = GridPath(raster, images, u, True), -images[:1]
    assert path.image(0.6).sum() == pytest.approx(1.6)
    path.balance(sources)
    assert sources.sum() == pytest.approx(1)


def test_boxes_of_pixels_are_weighed_and_drawn_apart():
    small, large = Grid.of_pixels((14, 19), False), Grid.of_pixels((40, 55), False)
    patches, values = Patches(small, pixels=large), np.random.default_rng(0).random((40, 55, 2))
    boxes = [(a, b) for a in (slice(7), slice(7, 40)) for b in (slice(30), slice(30, 55))]
    table = sum(patches.weighed(values[box], box) for box in boxes)
    assert_allclose(table, patches.weighed(values))
    for box in boxes:
        assert_allclose(patches.spread(table, box), patches.spread(table)[box])


@pytest.mark.parametrize(
    "options", [{"method": "material"}, {"polish": "off"}, {"method": "benamou-brenier"}], ids=str
)
def test_all_frames_of_a_solved_path_have_the_mass_of_its_sources(options):
    shape = (11, 17)
    a, b = (stripe(shape, column, [tint]).reshape(shape) for column, tint in ((6, 1), (9, 0.7)))
    path = solve(a, b, steps=2, **options)
    booked = np.cumsum([mass(each, shape) for each in (a, *path.sources)])
    assert_allclose([mass(image, shape)[0] for image in path.images], booked, rtol=0.01)
    for t in (0.2, 0.5):
        for frame in (path.at(t), path.render(t), path.render(t, 41), path.render(t, 9)):
            wanted = np.interp(t, [0, 0.5, 1], booked)
            assert mass(frame, frame.shape)[0] == pytest.approx(wanted, rel=0.01)


@pytest.mark.parametrize("shape", [(33,), (33, 25)])
@pytest.mark.parametrize("size", ["full", 17])
@pytest.mark.parametrize("value", [0, 5])
def test_masked_values_stay_out_of_a_sharp_barycentre(shape, size, value, tmp_path):
    pixels = Grid.of_pixels(shape, False).coordinates()
    scene = 0.3 + 0.5 * bell(pixels, 0.4, 0.3).reshape(shape)
    hidden = (pixels[:, 0] > 0.7).reshape(shape)
    images, masks = [scene, np.where(hidden, value, scene)], [np.zeros_like(hidden), hidden]
    options = {"method": "material", "steps": 2, "size": size, "scale": 1, "quiet": True}
    ft.barycentre(images, mask=masks, **options).save(tmp_path)
    path = ft.load(tmp_path).paths[0]
    assert_allclose(path.render(0), scene, atol=0.04)
    assert_allclose(path.render(0, 65)[(slice(None, None, 2),) * len(shape)], scene, atol=0.04)
