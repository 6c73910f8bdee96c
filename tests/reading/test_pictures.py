"""The same picture reads the same however it was saved, and a bad file is refused."""

import struct
import zlib

import imagecodecs
import nibabel
import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image, ImageOps

from fem_transport._errors import InputError
from fem_transport._io.inputs import InputOptions, load_whole, read_image


def pillow(kind, **options):
    return lambda path, values: Image.fromarray(values).save(path, kind, **options)


def tiff(**options):
    return lambda path, values: tifffile.imwrite(path, values, **options)


def npy(path, values):
    with open(path, "wb") as file:
        np.save(file, np.asfortranarray(values))


def netpbm(path, values):
    header = f"P{values.ndim + 3}\n# a comment\n{values.shape[1]} {len(values)}\n65535\n"
    path.write_bytes(header.encode() + values.astype(">u2").tobytes())


def nifti_gz(path, values):
    path.write_bytes(zlib.compress(nibabel.Nifti1Image(values, np.eye(4)).to_bytes(), wbits=31))


WRITERS = {
    "png": (np.uint8, pillow("PNG")),
    "bmp": (np.uint8, pillow("BMP")),
    "ppm": (np.uint8, pillow("PPM")),
    "tiff": (np.uint8, pillow("TIFF", compression="tiff_lzw")),
    "png16": (np.uint16, lambda path, values: path.write_bytes(imagecodecs.png_encode(values))),
    "ppm16": (np.uint16, netpbm),
    "tiff16": (np.uint16, tiff(byteorder=">", compression="zlib")),
    "npy": (np.uint16, npy),
}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "größe 1.JPG"  # the extension says nothing


@pytest.mark.parametrize("shape", [(9, 14), (9, 14, 3)])
@pytest.mark.parametrize("kind", WRITERS)
def test_lossless_formats_give_fractions_of_the_range(path, noise, kind, shape):
    dtype, write = WRITERS[kind]
    values = noise(*shape, dtype=dtype)
    write(path, values)
    assert_array_equal(read_image(path), values / np.iinfo(dtype).max, strict=True)
    raw = load_whole(path, InputOptions()).values
    assert_array_equal(raw, np.atleast_3d(values))


def test_grey_gif_webp_and_one_bit(path, noise):
    values = noise(9, 14)
    pillow("GIF")(path, values)
    assert_array_equal(read_image(path), values / 255)
    pillow("WEBP", lossless=True)(path, values)
    assert_array_equal(read_image(path, grey=True), values / 255)
    for kind in "PNG", "TIFF", "BMP", "PPM":
        pillow(kind)(path, values > 99)
        assert_array_equal(read_image(path), values > 99)


@pytest.mark.parametrize("kind", ["PNG", "GIF", "BMP", "TIFF"])
def test_a_palette_gives_colours_and_raw_indices(path, noise, kind):
    indices, palette = noise(9, 14), noise(256, 3)
    image = Image.fromarray(indices)
    image.putpalette(palette.tobytes())
    image.save(path, kind, optimize=False)
    assert_allclose(read_image(path), palette[indices] / 255)
    assert_array_equal(load_whole(path, InputOptions()).values[..., 0], indices)


@pytest.mark.parametrize("write", [pillow("PNG"), pillow("TIFF"), npy])
def test_transparent_has_no_mass_even_when_inverted(path, noise, write):
    values = noise(9, 14, 4)
    write(path, values)
    colour, alpha = values[..., :3] / 255, values[..., 3:] / 255
    assert_allclose(read_image(path), colour * alpha)
    assert_allclose(read_image(path, invert=True), (1 - colour) * alpha)


@pytest.mark.parametrize("kind", ["PNG", "GIF"])
@pytest.mark.parametrize("mode", ["L", "P"])
def test_a_transparent_colour_has_no_mass(path, kind, mode):
    values = np.array([[10, 200], [200, 90]], np.uint8)
    Image.fromarray(values).convert(mode).save(path, kind, transparency=200, optimize=False)
    assert_allclose(read_image(path), np.where(values == 200, 0, values / 255))


@pytest.mark.parametrize("orientation", range(1, 9))
@pytest.mark.parametrize("kind", ["JPEG", "PNG", "TIFF"])
def test_orientation_is_undone(path, noise, kind, orientation):
    exif = Image.Exif()
    exif[0x0112] = orientation
    pillow(kind, exif=exif)(path, noise(9, 14, 3))
    with Image.open(path) as image:
        assert_array_equal(read_image(path), np.asarray(ImageOps.exif_transpose(image)) / 255)


@pytest.mark.parametrize("kind", ["JPEG", "TIFF"])
def test_cmyk_becomes_rgb(path, kind):
    Image.new("CMYK", (8, 8), (0, 102, 255, 51)).save(path, kind)
    assert_allclose(read_image(path)[4, 4], [0.8, 0.48, 0], atol=0.01)


def test_tiff_encodings(path, noise):
    values = noise(9, 14)
    tifffile.imwrite(path, 255 - values, photometric="miniswhite")
    assert_allclose(read_image(path), values / 255, atol=1e-15)
    tifffile.imwrite(path, values - np.float32(7.5))
    assert_array_equal(read_image(path), values - 7.5)
    colour = noise(3, 9, 14)
    tifffile.imwrite(path, colour, photometric="rgb", planarconfig="separate")
    assert_array_equal(read_image(path), np.moveaxis(colour, 0, -1) / 255)
    assert_array_equal(read_image(path, last_axis="space"), colour / 255)


def test_tiff_pages_are_a_volume_if_they_agree(path, noise):
    volume = noise(5, 9, 3)
    for page in volume:
        tifffile.imwrite(path, page, append=True)
    assert_array_equal(read_image(path), volume / 255)
    assert_array_equal(read_image(path, slice="1:2"), volume[:, 2] / 255)
    tifffile.imwrite(path, noise(20, 20), append=True)
    with pytest.raises(InputError, match="slice='0:INDEX'"):
        read_image(path)
    assert_array_equal(read_image(path, slice="0:1"), volume[1] / 255)


def test_an_animation_gives_its_first_frame_and_a_note(path, noise, prepared):
    first, second = noise(2, 9, 14)
    pillow("GIF", save_all=True, append_images=[Image.fromarray(second)])(path, first)
    assert_array_equal(read_image(path), first / 255)
    assert prepared(path, path).notes == (f"{path} has 2 frames. Only the first is used.",)


CUT = {kind: write for kind, (_, write) in WRITERS.items()} | {
    "jpeg": pillow("JPEG"),
    "gif": pillow("GIF"),
    "webp": pillow("WEBP"),
    "nifti": nifti_gz,
    "stack": lambda path, values: tifffile.imwrite(path, values.reshape(5, 8, 40), metadata=None),
    "imagej": lambda path, values: tifffile.imwrite(path, values.reshape(5, 8, 40), imagej=True),
    "pages": lambda path, values: pillow(
        "TIFF", save_all=True, append_images=4 * [Image.fromarray(values)]
    )(path, values),
}


@pytest.mark.parametrize("kind", CUT)
def test_a_cut_off_file_is_refused_without_noise(path, noise, kind, capfd, caplog, recwarn):
    CUT[kind](path, noise(40, 40))
    content = path.read_bytes()
    for share in np.linspace(0, 0.95, 20):
        path.write_bytes(content[: int(share * len(content))])
        with pytest.raises(InputError, match="größe"):
            read_image(path)
    assert capfd.readouterr() == ("", "") and not caplog.records and not recwarn


def test_the_pixel_limit_is_checked_from_the_header(path, noise):
    pillow("PNG")(path, noise(4, 4))
    content = bytearray(path.read_bytes())
    for side in 13300, 100000:
        content[16:24] = struct.pack(">II", side, side)
        content[29:33] = struct.pack(">I", zlib.crc32(content[12:29]))
        path.write_bytes(content)
        with pytest.raises(InputError, match="limit"):
            read_image(path)
    header = nibabel.Nifti1Header()
    header.set_data_shape((30000,) * 3)
    path.write_bytes(header.binaryblock + bytes(100))
    with pytest.raises(InputError, match="limit"):
        read_image(path)


def test_missing_files_and_pickles_are_refused(path):
    with pytest.raises(FileNotFoundError, match="größe"):
        read_image(path)
    npy(path, np.full((3, 3), None))
    with pytest.raises(InputError, match="Python objects"):
        read_image(path)


@pytest.mark.parametrize("dtype", [bool, np.int32, np.float32, ">f8", float])
def test_arrays_are_copied_and_taken_as_they_are(dtype):
    values = np.asfortranarray(np.eye(4, 3), dtype)
    values.flags.writeable = False
    image = read_image(values, clip_negative=True, nan=0)
    assert_array_equal(image, np.eye(4, 3), strict=True)
    assert not np.shares_memory(image, values)


def test_the_last_axis():
    values = np.arange(90.0).reshape(5, 6, 3)
    assert read_image(values, grey=True).shape == (5, 6)
    assert_array_equal(read_image(values, grey=True, last_axis="space"), values)
    assert read_image(np.ones((5, 6, 7)), grey=True, last_axis="colour").shape == (5, 6)
    assert read_image(np.ones((5, 6, 1))).shape == (5, 6)


def test_nan_and_negative_values_are_replaced_on_request():
    values = np.array([[np.nan, -2], [3, 1]])
    assert read_image(values, nan=1).tolist() == [[1, -2], [3, 1]]
    assert read_image(values, nan=1, clip_negative=True, invert=True).tolist() == [[2, 3], [0, 2]]
    assert read_image(np.ma.masked_equal([[1, 2], [3, 4]], 4), nan=0)[1, 1] == 0


@pytest.mark.parametrize(
    ("source", "options", "cause"),
    [
        (np.full((3, 3), np.nan), {}, "nan="),
        (np.full((3, 3), np.inf), {"nan": 0}, "infinite"),
        (np.ones((1, 1)), {}, "too small"),
        (np.ones((0, 5)), {}, "empty"),
        (np.ones((5, 5, 5, 5)), {}, "slice="),
        (np.ones((3, 3), complex), {}, "real numbers"),
        (np.full((5, 5, 4), 9.0), {}, "last_axis=.space."),
        ([[1, 2], [3]], {}, "rectangular"),
        (None, {}, "file name"),
        (np.ones((5, 5)), {"slice": "0:1"}, "flat picture"),
        (np.ones((5, 5, 5)), {"slice": "3:1"}, "axis must"),
        (np.ones((5, 5, 5)), {"slice": (0, 5)}, "index must"),
    ],
)
def test_bad_arrays_are_refused(source, options, cause):
    with pytest.raises(InputError, match=cause):
        read_image(source, **options)
