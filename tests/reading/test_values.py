"""What counts as mass: windows, white, gaps, and the notes on doubtful values."""

import tracemalloc

import numpy as np
import pytest
import tifffile
from helpers import bump
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image
from scans import write_dicom, write_tiff

import fem_transport as ft

A, B = (bump((17, 17), (0.5, centre), 0.3) for centre in (0.4, 0.6))
LUNGS = [np.rint(-850 + 800 * nodule) for nodule in (A, B)]


def said(inputs):
    return " ".join(inputs.notes)


def test_hounsfield_units_are_led_to_a_window(prepared):
    with pytest.raises(ft.InputError, match=r"Hounsfield.*window"):
        prepared(*LUNGS)
    assert "backwards" in said(prepared(*LUNGS, allow_negative=True))
    assert "--window" in said(prepared(*LUNGS, clip_negative=True))
    inputs = prepared(*LUNGS, window=(-850, -200))
    assert_array_equal(inputs.images[0, :, 0], np.minimum(LUNGS[0] + 850, 650).ravel())
    assert (inputs.scale, inputs.notes) == (650, ())
    inverted = ft.read_image(LUNGS[0], window=(-850, -200), invert=True)
    assert_array_equal(inverted, np.maximum(-200 - LUNGS[0], 0))


def test_a_windowed_path_moves_and_comes_back_in_its_units(tmp_path):
    path = ft.geodesic(*LUNGS, window=(-850, np.inf), steps=2, gamma=1e-3, output=tmp_path / "out")
    for result in path, ft.load(tmp_path / "out"):
        assert_array_equal(result.images[[0, -1]], LUNGS)
        assert result.at(0.3).min() == pytest.approx(-850, abs=1)
        assert_allclose(result.warp([8, 6.4]), [8, 9.6], atol=0.5)


@pytest.mark.parametrize("bits", [10, 12, 14, 16])
def test_white_is_the_top_of_the_cameras_range_for_all_inputs(prepared, bits):
    white = 2**bits - 1
    cells, dim = (white * (1 - 0.9 * A)).astype("u2"), (white / 5 * (1 - B)).astype("u2")
    images = prepared(cells, dim, invert=True).images.reshape(2, 17, 17)
    assert_allclose(65535 * images, [white - cells, white - dim], atol=1e-9)


def test_white_is_one_value_for_floats_too(prepared):
    images = prepared(200 - 100 * A, 150 - 100 * A, invert=True).images
    assert_allclose(images[1] - images[0], 50)


@pytest.mark.parametrize(
    "settings",
    [{"extratags": [(281, "H", 1, 2047)]}, {"ome": True, "metadata": {"SignificantBits": 11}}],
)
def test_a_stated_range_is_white(tmp_path, settings):
    counts = (900 * A).astype("u2")
    file = write_tiff(tmp_path / "a.tif", counts, **settings)
    assert_allclose(65535 * ft.read_image(file, invert=True), 2047 - counts)


@pytest.mark.parametrize("kind", ["u2", "u4", "i2", "f4"])
def test_the_same_counts_in_two_types_get_a_note(prepared, kind):
    counts = (200 * A).astype("u1")
    assert "times brighter" in said(prepared(counts, counts.astype(kind)))
    assert not prepared(counts, counts.astype("u2") * 257, counts / 255).notes


@pytest.mark.parametrize("hot", [np.s_[2, 14], np.s_[2:4, 13:15], np.s_[0, ::4]])
def test_hot_pixels_get_a_note_with_the_scale_to_give(prepared, hot):
    picture = 600 * A
    picture[hot] = 65535
    assert f"--scale {600 * max(A.max(), B.max()):.3g}" in said(prepared(picture, 600 * B))
    assert not prepared(picture, 600 * B, scale=600).notes


def test_points_of_light_are_no_outliers(prepared):
    star = np.zeros((17, 17))
    star[4, 4] = 1
    assert not prepared(star, star.T).notes


def gdal(value, dtype):
    def write(path, counts, gaps):
        stored = np.where(gaps, value, counts).astype(dtype)
        return write_tiff(path, stored, extratags=[(42113, "s", 0, str(value))])

    return write


def padded(path, counts, gaps):
    stored = np.where(gaps, -2000 + np.arange(17), counts + 24).astype("i2")
    tags = {"PixelPaddingValue": -2000, "PixelPaddingRangeLimit": -1980}
    return write_dicom(path, stored, RescaleSlope=1, RescaleIntercept=-24, **tags)


def with_mask_page(path, counts, gaps):
    with tifffile.TiffWriter(path) as file:
        file.write(np.where(gaps, 7, counts).astype("i2"), metadata=None)
        file.write(~gaps, photometric="mask", subfiletype=4, metadata=None)
    return path


@pytest.mark.parametrize(
    "write",
    [
        gdal(-9999, "i2"),
        gdal(-3.4028234663852886e38, "f4"),
        gdal(1e20, "f4"),
        gdal(np.nan, "f8"),
        padded,
        with_mask_page,
        lambda path, counts, gaps: np.ma.masked_array(counts + 999 * gaps, gaps),
    ],
)
def test_what_is_marked_as_missing_has_no_mass(tmp_path, prepared, write):
    counts, gaps = np.rint(100 * A), np.indices(A.shape)[0] < 3
    source = write(tmp_path / "a", counts, gaps)
    assert_array_equal(ft.read_image(source), np.where(gaps, 0, counts))
    assert_array_equal(ft.read_image(source, invert=True), np.where(gaps, 0, counts.max() - counts))
    assert_array_equal(ft.read_image(source, nan=5), np.where(gaps, 5, counts))
    assert "51 of its 289 values as missing" in said(prepared(source))


@pytest.mark.parametrize(
    "mode",
    ["1", "L", "P", "PA", "LA", "RGB", "RGBA", "RGBX", "CMYK", "YCbCr", "LAB", "I", "F", "I;16"],
)
def test_an_open_pillow_image_reads_like_its_file(tmp_path, noise, mode):
    source = noise(9, 14) if mode[0] in "IF" else noise(9, 14, 4 if "A" in mode[-1] else 3)
    image = Image.fromarray(source).convert(mode)
    file = tmp_path / ("a.png" if mode == "P" else "a.tif")
    # Before version 13, Pillow cannot open the uncompressed YCbCr that it writes.
    image.save(file, compression="tiff_lzw" if mode == "YCbCr" else None)
    with Image.open(file) as opened:
        for each in image, opened:
            assert_allclose(ft.read_image(each), ft.read_image(file), atol=0.005)


@pytest.mark.parametrize("options", [{}, {"invert": True}, {"grey": True, "nan": 0}])
@pytest.mark.parametrize("channels", [(), (3,), (4,)])
def test_reading_holds_one_copy_in_floats(prepared, noise, channels, options):
    picture = noise(1200, 1500, *channels)
    prepared(picture[:9, :9], size=5)  # imports take memory too
    tracemalloc.start()
    try:
        prepared(picture, picture, size=65, **options)
        assert tracemalloc.get_traced_memory()[1] < 8 * picture.size + 6 * 2**20
    finally:
        tracemalloc.stop()
