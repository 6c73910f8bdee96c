"""Pictures and label maps, in the inputs' own pixels."""

import nibabel
import numpy as np
import pytest
import tifffile
from PIL import Image
from scans import write_imagej, write_nifti, write_tiff

from fem_transport._errors import InputError
from fem_transport._io.formats.movies import write_gif
from fem_transport._io.inputs import InputOptions, load_whole, read_image
from fem_transport._io.inputs.series import read_series
from fem_transport._io.placement import Placement

RANDOM = np.random.default_rng(0)


@pytest.fixture
def path(known):
    """Solved at 11 × 11 for inputs of 21 × 21, whose pixels move by (4, 8)."""
    placement = Placement("a.png", (21, 21), np.diag([0.05, 0.05, 1]))
    return known.geodesic((11, 11), placements=[placement] * 2)


@pytest.fixture
def folder(path, tmp_path):
    path.save(tmp_path / "out")
    return tmp_path / "out"


def test_points_are_in_the_inputs_pixels(path):
    assert np.allclose(path.warp([[1, 2], [3, 4]]), [[5, 10], [7, 12]])
    assert np.allclose(path.warp((5, 10), 0.5, inverse=True), (3, 6))
    assert path.warp(np.zeros((0, 2))).shape == (0, 2)


@pytest.mark.parametrize("side", [11, 21, 41])
def test_a_picture_keeps_its_resolution(path, side):
    picture, rows = RANDOM.normal(size=(side, side, 3)), (side - 1) // 5
    assert np.allclose(path.warp(picture)[rows:, 2 * rows :], picture[:-rows, : -2 * rows])
    back = path.warp(picture, inverse=True)
    assert np.allclose(back[:-rows, : -2 * rows], picture[rows:, 2 * rows :])


def test_time_one_has_the_second_inputs_pixels(known):
    padded = Placement("a", (11, 21), np.array([[0.05, 0, 0.25], [0, 0.05, 0], [0, 0, 1]]))
    turned = Placement("b", (41, 41), np.array([[0, -0.025, 1], [0.025, 0, 0], [0, 0, 1]]))
    path = known.geodesic((11, 11), placements=[padded, turned])
    assert np.allclose(path.warp((2, 3)), (22, 18))
    picture = np.zeros((11, 21))
    picture[2, 3] = 1
    assert path.warp(picture).shape == (41, 41)
    assert path.warp(picture)[22, 18] == pytest.approx(1)


def test_a_periodic_picture_wraps_around(known):
    picture = RANDOM.random((20, 20))
    path = known.geodesic((10, 10), boundary="periodic")
    assert np.allclose(path.warp(picture), np.roll(picture, (4, 8), axis=(0, 1)))
    assert np.allclose(path.warp((9, 9)), (1, 3))


def test_labels_stay_the_same_integers_under_compression(known):
    path = known.geodesic((21, 21), field=lambda x: 0.3 * np.sin(2 * np.pi * x) / (2 * np.pi))
    labels = np.full((21, 21), -3)
    labels[:4], labels[9, 9], labels[11, 9] = 2**60 + 1, 7, 8
    warped = path.warp(labels, labels=True)
    assert warped.dtype == labels.dtype
    assert set(warped.flat) == set(labels.flat)


@pytest.mark.parametrize(
    ("dtype", "channels", "suffix"),
    [("u1", (), ".png"), ("u2", (), ".png"), ("u2", (3,), ".png"), ("u1", (4,), ".png"),
     ("u2", (3,), ".tif"), ("u1", (4,), ".tif"), ("u2", (), ".npy"), ("u1", (), ".nii.gz")],
)  # fmt: skip
def test_a_file_keeps_its_depth(cli, folder, tmp_path, dtype, channels, suffix):
    np.save(
        tmp_path / "in.npy", RANDOM.integers(0, np.iinfo(dtype).max, (21, 21, *channels), dtype)
    )
    cli("warp", folder, tmp_path / "in.npy", "-o", tmp_path / f"out{suffix}")
    before, after = read_image(tmp_path / "in.npy"), read_image(tmp_path / f"out{suffix}")
    assert np.allclose(after[4:, 8:], before[:-4, :-8], atol=1e-7)


@pytest.mark.parametrize("mode", ["P", "L", "1", "I;16", "RGB"])
def test_a_label_file_keeps_its_colours(cli, folder, tmp_path, mode):
    image = Image.fromarray(RANDOM.choice(np.uint8([0, 2, 200]), (21, 21))).convert(mode)
    if mode == "P":
        image.putpalette(RANDOM.bytes(768))
    image.save(tmp_path / "in.png")
    cli("warp", folder, tmp_path / "in.png", "-o", tmp_path / "out.png", "--labels")
    before, after = read_image(tmp_path / "in.png"), read_image(tmp_path / "out.png")
    assert np.array_equal(after[4:, 8:], before[:-4, :-8])


@pytest.mark.parametrize("dtype", ["u1", "u2", "i2", "u4", "i8", "f4"])
@pytest.mark.parametrize("channels", [(), (2,), (5,)])
def test_an_array_comes_back_in_its_counts(cli, folder, tmp_path, dtype, channels):
    counts = RANDOM.integers(0, 200, (21, 21, *channels)).astype(dtype)
    np.save(tmp_path / "in.npy", counts)
    cli("warp", folder, tmp_path / "in.npy", "-o", tmp_path / "out.npy")
    warped = np.load(tmp_path / "out.npy")
    assert warped.dtype == dtype and np.allclose(warped[4:, 8:], counts[:-4, :-8])


@pytest.mark.parametrize("options", [[], ["--labels"]])
def test_a_hyperstack_keeps_its_channels_and_pixel_size(cli, folder, tmp_path, options):
    planes = RANDOM.integers(0, 4096, (4, 21, 21), np.uint16)
    file = write_imagej(tmp_path / "in.tif", planes, "CYX", mode="composite")
    cli("warp", folder, file, "-o", tmp_path / "out.tif", *options)
    with tifffile.TiffFile(tmp_path / "out.tif") as warped:
        assert np.array_equal(warped.asarray()[:, 4:, 8:], planes[:, :-4, :-8])
        assert (warped.series[0].axes, warped.pages[0].resolution) == ("CYX", (2, 2))


def test_a_gap_keeps_its_size_and_never_mixes_with_values(cli, folder, tmp_path):
    rain = np.full((21, 21), 50, np.int16)
    rain[5:9, 2:6] = -9999
    file = write_tiff(tmp_path / "in.tif", rain, extratags=[(42113, "s", 0, "-9999")])
    cli("warp", folder, file, "-o", tmp_path / "out.tif", "--to", 0.3)
    values, counts = np.unique(tifffile.imread(tmp_path / "out.tif"), return_counts=True)
    assert values.tolist() == [-9999, 50] and 12 <= counts[0] <= 16
    assert load_whole(tmp_path / "out.tif", InputOptions()).missing == (-9999, -9999)


def test_a_volume_is_cut_where_the_inputs_were(known, tmp_path):
    plane = np.array([[1.0, 0, 0, 0], [0, 1, 0, 0], [0, 0, 1, 2], [0, 0, 0, 1]])
    placement = Placement("a.nii", (11, 11), np.diag([0.1, 0.1, 1]), plane, nifti=True)
    path = known.geodesic((11, 11), placements=[placement] * 2)
    heights = np.ones((11, 11, 1)) * np.arange(8.0, -1, -1)
    assert np.allclose(
        path.warp(write_nifti(tmp_path / "b.nii", heights, (1, 1, -1), (0, 0, 8))), 2
    )


@pytest.mark.parametrize("flipped", [False, True])
def test_a_scan_is_placed_by_its_affine(known, cli, tmp_path, flipped):
    affine = np.diag([2.0, 2, 2, 1])
    placement = Placement("a.nii", (11, 11, 11), np.diag([0.1, 0.1, 0.1, 1]), affine, nifti=True)
    known.geodesic((6, 6, 6), placements=[placement] * 2).save(tmp_path / "out")
    labels = np.zeros((11, 11, 11), np.int16)
    labels[1, 2, 3] = 300
    scan = nibabel.Nifti1Image(labels, affine)
    scan.as_reoriented(np.array([[0, -1 if flipped else 1], [1, 1], [2, 1]])).to_filename(
        tmp_path / "in.nii"
    )
    cli("warp", tmp_path / "out", tmp_path / "in.nii", "-o", tmp_path / "b.nii.gz", "--labels")
    warped = nibabel.as_closest_canonical(nibabel.load(tmp_path / "b.nii.gz"))
    assert np.allclose(warped.affine, affine)
    assert np.argwhere(warped.get_fdata() == 300).tolist() == [[3, 6, 4]]


@pytest.mark.parametrize(
    ("array", "output", "options", "message"),
    [
        (np.zeros((21, 40)), "b.npy", [], "aspect ratio"),
        (np.zeros((21, 21, 21)), "b.npy", [], "--slice"),
        (np.zeros((21, 21)), "b.jpg", ["--labels"], "exact values"),
        (np.zeros((21, 21)), "b.doc", [], "must end in"),
        (np.zeros((21, 21)), "a.npy", [], "replace the input"),
        (np.zeros((21, 21)), "b.npy", ["--path", 1], "--path"),
        (np.zeros((21, 21)), "b.npy", ["--to", 2], "--to"),
        (np.full((21, 21), 7.0), "b.png", [], "do not fit"),
        (np.full((21, 21), -1), "b.png", ["--labels"], "do not fit"),
    ],
)
def test_refusals_write_nothing(cli, folder, tmp_path, array, output, options, message):
    np.save(tmp_path / "a.npy", array)
    with pytest.raises(InputError, match=message):
        cli("warp", folder, tmp_path / "a.npy", "-o", tmp_path / output, *options)
    assert {file.name for file in tmp_path.iterdir()} == {"a.npy", "out"}


@pytest.mark.parametrize(
    ("name", "write", "read"),
    [
        ("in.tif", lambda f, v: write_imagej(f, v, "TYX", finterval=2), tifffile.imread),
        ("in.tif", lambda f, v: write_tiff(f, v, photometric=1), tifffile.imread),
        ("in.npy", np.save, np.load),
        (
            "in.nii",
            lambda f, v: write_nifti(f, np.moveaxis(v, 0, -1)[:, :, None]),
            lambda f: np.moveaxis(nibabel.load(f).get_fdata()[:, :, 0], -1, 0),
        ),
        (
            "in.gif",
            lambda f, v: write_gif(f, map(Image.fromarray, v), [0.1, 0.3, 0.1, 0.1, 0.1]),
            lambda f: read_series(f, None, InputOptions()).picture.array,
        ),
    ],
)
def test_each_frame_of_a_series_is_carried(cli, folder, tmp_path, name, write, read):
    write(file := tmp_path / name, frames := RANDOM.integers(0, 200, (5, 21, 21), np.uint8))
    cli("warp", folder, file, "-o", output := file.with_stem("out"), "--fill", 255)
    expected = np.full_like(frames, 255)
    expected[:, 4:, 8:] = frames[:, :-4, :-8]
    assert np.array_equal(read(output), expected)
    before, after = (read_series(f, None, InputOptions()).picture.geometry for f in (file, output))
    assert (after.interval, after.durations) == (before.interval, before.durations)


def test_a_fill_is_in_the_units_that_come_out(cli, path, folder, tmp_path):
    assert np.isnan(path.warp(np.ones((21, 21)), fill=np.nan)).sum() == 21**2 - 17 * 13
    assert path.warp(np.ones((21, 21), "i1"), labels=True, fill=-1)[0, 0] == -1
    scan = nibabel.Nifti1Image(np.full((21, 21), 1000, "u2"), np.eye(4))
    scan.header.set_slope_inter(1, -1024)
    scan.to_filename(tmp_path / "ct.nii")
    for fill in (-1000, -3024):
        cli("warp", folder, tmp_path / "ct.nii", "-o", tmp_path / "b.nii", "--fill", fill)
        assert np.unique(nibabel.load(tmp_path / "b.nii").get_fdata()).tolist() == [fill, -24]
    with pytest.raises(InputError, match="whole numbers from 0 to 255"):
        path.warp(np.ones((21, 21), "u1"), labels=True, fill=-1)


def test_the_colour_of_transparent_pixels_does_not_bleed(path):
    picture = np.full((21, 21, 4), (0, 255, 0, 0), np.uint8)
    picture[5:9, 2:6] = 255, 0, 0, 255
    warped = path.warp(picture, 0.3)
    seen = warped[warped[..., 3] > 1e-6]
    assert len(seen) == 25 and np.allclose(seen[:, :3], (1, 0, 0))


def test_a_cropped_label_map_is_carried_beyond_its_box(known, cli, tmp_path):
    affine = np.diag([2.0, 2, 2, 1])
    placement = Placement("a.nii", (11, 11), np.diag([0.1, 0.1, 1]), affine, nifti=True)
    known.geodesic((6, 6), placements=[placement] * 2).save(tmp_path / "out")
    file = write_nifti(tmp_path / "in.nii", np.ones((3, 2), "u1"), (2, 2, 2), (4, 2, 0))
    cli("warp", tmp_path / "out", file, "-o", tmp_path / "b.nii", "--labels")
    warped = nibabel.load(tmp_path / "b.nii")
    places = nibabel.affines.apply_affine(warped.affine, np.argwhere(warped.get_fdata()))
    assert places.tolist() == [[x, y, 0] for x in (8, 10, 12) for y in (10, 12)]
