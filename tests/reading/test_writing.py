"""A picture that is read and written is the same picture."""

from dataclasses import replace

import nibabel
import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image
from scans import AXIAL, on_map, write_dicom, write_imagej, write_nifti, write_tiff

import fem_transport as ft
from fem_transport._io.formats.files import write_picture
from fem_transport._io.inputs import InputOptions, load_whole

RED = np.outer([257, 0, 0], np.arange(256)).astype("u2")
LUTS = [np.outer(colour, np.arange(256)).astype("u1") for colour in ((0, 1, 0), (1, 0, 1))]
OME = {"PhysicalSizeX": 0.3, "PhysicalSizeY": 0.3, "PhysicalSizeZ": 2, "TimeIncrement": 5}
OME |= {"Channel": {"Name": ["DAPI", "GFP"], "Color": [65535, 16711935]}}
MAP = [*on_map(5e5), (42113, "s", 0, "7")]


def whole(source):
    return load_whole(source, InputOptions())


def copied(source, file):
    """By way of floats, as a computation goes."""
    picture = whole(source)
    write_picture(file, picture if picture.palette is not None else picture.like(picture.numbers()))
    return file


def counts(source):
    return ft.read_image(source) * whole(source).full_range


def plain(**settings):
    return lambda path, values: write_tiff(path, values, **settings)


def imagej(axes, **settings):
    return lambda path, values: write_imagej(path, values, axes, **settings)


@pytest.mark.parametrize(
    ("shape", "dtype", "write"),
    [
        *(((8, 9), dtype, plain()) for dtype in ("u1", "u2", "u4", "i1", "i4", "u8", "f2", "f8")),
        ((8, 9), "u2", plain(bitspersample=12)),
        ((8, 9), "u2", plain(byteorder=">", resolution=(300, 150))),
        ((8, 9), "u1", plain(photometric="miniswhite")),
        ((8, 9), "u1", plain(photometric="palette", colormap=RED)),
        ((8, 9), "i2", plain(extratags=MAP)),
        ((3, 8, 9), "u1", plain(photometric="minisblack")),
        ((3, 8, 9), "u2", plain(photometric="rgb", planarconfig="separate")),
        ((8, 9, 4), "u1", plain(photometric="separated")),
        ((8, 9, 4), "u1", plain(photometric="rgb", extrasamples=["assocalpha"])),
        ((8, 9, 4), "u2", plain(photometric="rgb", extrasamples=["unspecified"])),
        ((8, 9, 2), "f4", plain(photometric="minisblack", planarconfig="contig")),
        ((4, 8, 9), "u4", plain(photometric="minisblack", metadata={"axes": "CYX"})),
        ((5, 8, 9), "u2", plain(metadata={"axes": "TYX"})),
        *(((n, 8, 9), "u2", imagej("CYX", mode="composite")) for n in (2, 3, 4, 5)),
        ((8, 9), "u1", imagej("YX", colormap=RED)),
        ((2, 8, 9), "u1", imagej("CYX", colormap=RED, LUTs=LUTS, Ranges=(0.0, 9.0, 1.0, 7.0))),
        ((5, 8, 9, 3), "u1", imagej("ZYXS", spacing=2, xorigin=-4)),
        ((3, 4, 2, 8, 9), "f4", imagej("TZCYX", spacing=2, finterval=0.25)),
        ((3, 2, 4, 8, 9), "u4", plain(ome=True, photometric=1, metadata={"axes": "TCZYX", **OME})),
    ],
)
def test_a_tiff_comes_back_as_it_was(tmp_path, noise, shape, dtype, write):
    before = write(tmp_path / "a.tif", (noise(*shape) // 2).astype(dtype))
    after = copied(before, tmp_path / "b.tif")
    with tifffile.TiffFile(before) as old, tifffile.TiffFile(after) as new:
        assert_array_equal(new.asarray(), old.asarray(), strict=True)
        for name in "photometric", "extrasamples", "colormap", "bitspersample", "resolution":
            assert_array_equal(getattr(new.pages[0], name), getattr(old.pages[0], name), name)
        for key in "LUTs", "Ranges", "mode":
            assert_array_equal(*((file.imagej_metadata or {}).get(key) for file in (new, old)))
        assert (new.is_ome, new.is_imagej) == (old.is_ome, old.is_imagej)
        assert not old.is_ome or 'Name="GFP"' in new.ome_metadata
        for code in 33550, 33922, 42113:
            assert new.pages[0].tags.valueof(code) == old.pages[0].tags.valueof(code)
    old, new = whole(before).geometry, whole(after).geometry
    assert vars(replace(new, affine=None)) == vars(replace(old, affine=None))
    assert_allclose(new.affine, old.affine)


def rescaled_nifti(path, noise):
    image = nibabel.Nifti1Image(noise(5, 6, 7).astype("i2"), np.diag([-1, 2, 3, 1]))
    image.header.set_slope_inter(0.25, -10)
    image.header.set_xyzt_units("micron")
    image.set_sform(image.affine, "mni")
    nibabel.save(image, path.with_suffix(".nii"))
    return path.with_suffix(".nii")


def pillow(mode, suffix):
    def write(path, noise):
        Image.fromarray(noise(8, 9, 3)).convert(mode).save(path.with_suffix(suffix))
        return path.with_suffix(suffix)

    return write


SOURCES = {
    "nifti": rescaled_nifti,
    "counts": lambda path, noise: write_nifti(path.with_suffix(".nii"), noise(5, 6, 7), (1, 2, 3)),
    "ct": lambda path, noise: write_dicom(path, noise(8, 9), RescaleIntercept=-99, **AXIAL),
    "stack": lambda path, noise: write_imagej(path, noise(5, 8, 9), "ZYX", spacing=2),
    "channels": lambda path, noise: write_imagej(path, noise(3, 8, 9), "CYX"),
    "palette": pillow("P", ".png"),
    "cmyk": pillow("CMYK", ".tif"),
}


@pytest.mark.parametrize("suffix", [".npy", ".tif", ".nii.gz", ".img"])
@pytest.mark.parametrize("kind", SOURCES)
def test_another_format_has_the_same_counts(tmp_path, noise, kind, suffix):
    before = SOURCES[kind](tmp_path / "a", noise)
    after = copied(before, tmp_path / f"b{suffix}")
    assert_allclose(counts(after), counts(before), atol=1e-9 + 0.51 * (kind == "cmyk"))
    if suffix in (".nii.gz", ".img"):
        assert_allclose(ft.read_image(after), ft.read_image(before), atol=0.002)
    if not whole(before).rescaled:
        assert whole(after).values.dtype == np.uint8 and not whole(after).rescaled
    if whole(before).geometry.measured and suffix != ".npy":
        count = len(whole(before).shape)
        assert_allclose(whole(after).geometry.spacing[:count], whole(before).geometry.spacing, 1e-6)


def test_a_nifti_keeps_its_type_rescaling_units_and_space(tmp_path, noise):
    before = rescaled_nifti(tmp_path / "a", noise)
    old, new = nibabel.load(before), nibabel.load(copied(before, tmp_path / "b.nii.gz"))
    assert_array_equal(new.dataobj.get_unscaled(), old.dataobj.get_unscaled(), strict=True)
    assert (new.dataobj.slope, new.dataobj.inter) == (0.25, -10)
    assert_allclose(new.affine, old.affine)
    assert new.header["sform_code"] == 4 and new.header.get_xyzt_units()[0] == "micron"
    scan = nibabel.load(copied(before, tmp_path / "b.mgz"))
    assert_allclose(scan.get_fdata(), old.get_fdata())


def test_time_is_niftis_fourth_axis(tmp_path, noise):
    before = write_imagej(tmp_path / "a.tif", noise(4, 8, 9), "TYX", finterval=0.5)
    scan = nibabel.load(copied(before, tmp_path / "b.nii"))
    assert (scan.shape, scan.header.get_zooms()) == ((8, 9, 1, 4), (0.5, 0.5, 1, 0.5))
    back = copied(tmp_path / "b.nii", tmp_path / "c.tif")
    assert_allclose(ft.read_image(back), ft.read_image(before), atol=1e-6)
    assert whole(back).geometry.interval == 0.5


def test_a_pgm_keeps_its_white(tmp_path, noise):
    content = b"P5\n9 8\n1000\n" + (3 * noise(8, 9).astype("u2")).astype(">u2").tobytes()
    (tmp_path / "a.pgm").write_bytes(content)
    assert copied(tmp_path / "a.pgm", tmp_path / "b.pgm").read_bytes() == content


def test_new_values_keep_to_the_valid_range_and_mark_gaps(tmp_path):
    file = write_dicom(tmp_path / "a", np.ones((2, 2), "u2"), RescaleSlope=2, PixelPaddingValue=9)
    stored = whole(file).like(np.array([-5, 3.2, 1e9, np.nan])).values
    assert_array_equal(stored, np.array([0, 2, 4095, 9], "u2"), strict=True)


@pytest.mark.parametrize("count", [2, 4, 5])
def test_channels_are_never_written_as_opacity(tmp_path, noise, count):
    before = write_imagej(tmp_path / "a.tif", noise(count, 8, 9), "CYX")
    with pytest.raises(ft.InputError, match=f"cannot hold {count} channels"):
        copied(before, tmp_path / "b.png")
    after = ft.read_image(copied(before, tmp_path / "b.npy"), last_axis="channels")
    assert_array_equal(after, ft.read_image(before))
