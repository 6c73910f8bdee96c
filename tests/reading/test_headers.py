"""Outputs keep their inputs' units, worlds and times. What was read is a copy of the file."""

import os
from pathlib import Path

import nibabel
import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal
from scans import write_imagej, write_nifti, write_tiff

from fem_transport import InputError
from fem_transport._io.formats import arrays
from fem_transport._io.formats.files import write_picture
from fem_transport._io.inputs import InputOptions, load_whole

SERIES = np.arange(2 * 4 * 5 * 6, dtype="u1").reshape(2, 4, 5, 6)


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def whole(source):
    return load_whole(source, InputOptions())


def copied(source, name):
    write_picture(Path(name), whole(source))
    return name


@pytest.mark.parametrize("codes", [(1, 4), (1, 0), (0, 3), (2, 2)])
@pytest.mark.parametrize("units", [("mm", "sec"), ("micron", "msec"), ("meter", "hz"), (0, 0)])
def test_a_nifti_header_survives_and_follows_finer_steps(codes, units):
    image = nibabel.Nifti1Image(SERIES.T, None)
    qform = nibabel.affines.from_matvec([[0, 2, 0], [-2, 0, 0], [0, 0, -3]], (-8, 16, 5))
    sform = nibabel.affines.from_matvec([[2, 0.2, 0], [0, 2, 0], [0, 0, 3]], (4, 10, -40))
    image.set_qform(qform, codes[0])
    image.set_sform(sform, codes[1])
    image.header.set_xyzt_units(*units)
    image.header["toffset"], image.header["pixdim"][4] = 12.5, 2
    image.to_filename("a.nii")
    picture = whole("a.nii")
    finer = picture.geometry.stepped(2, 0.5, 1).stepped(3, 0.25, 1)
    write_picture(Path("b.nii"), picture.like(picture.numbers(), finer))
    found, steps = (
        nibabel.load("b.nii").header,
        np.diag([1, 1, 0.5, 1]) + np.eye(4, k=1) * [0, 0, 0, 1],
    )
    assert (found["qform_code"], found["sform_code"]) == codes
    assert found["xyzt_units"] == image.header["xyzt_units"]
    assert_allclose([found["toffset"], found["pixdim"][4]], [14.5, 0.5])
    assert not codes[0] or np.allclose(found.get_qform(), qform @ steps, atol=1e-4)
    assert not codes[1] or np.allclose(found.get_sform(), sform @ steps, atol=1e-4)


@pytest.mark.parametrize(("unit", "millimetres"), [("pm", 1e-9), ("Å", 1e-7), ("km", 1e6)])
def test_units_of_length_and_time_pass_from_format_to_format(unit, millimetres):
    sizes = {f"PhysicalSize{axis}": side for axis, side in zip("XYZ", (5, 5, 20), strict=True)}
    sizes |= {f"{key}Unit": unit for key in sizes}
    times = {"TimeIncrement": 3, "TimeIncrementUnit": "ns", "Plane": {"DeltaT": [2e-8] * 8}}
    write_tiff("a.ome.tif", SERIES, photometric=1, metadata={"axes": "TZYX", **sizes, **times})
    for name in ("b.ome.tif", "b.nii", "b.mha"):
        found = whole(copied("a.ome.tif", name)).geometry
        assert_allclose(found.spacing / millimetres, [20, 5, 5], rtol=1e-6)
        assert_allclose([found.interval, found.start], [3e-9, 2e-8], rtol=1e-6)
    with tifffile.TiffFile("b.ome.tif") as file:
        assert f'PhysicalSizeXUnit="{unit}"' in file.ome_metadata
        assert 'TimeIncrementUnit="ns"' in file.ome_metadata


def test_imagej_keeps_a_unit_that_is_no_length():
    write_imagej("a.tif", SERIES[0, 0], "YX", 0.25, unit="1/nm")
    with tifffile.TiffFile(copied("a.tif", "b.tif")) as file:
        assert (file.imagej_metadata["unit"], file.pages[0].resolution) == ("1/nm", (4, 4))


@pytest.mark.parametrize(
    "write",
    [
        lambda: write_imagej("a.tif", SERIES, "TZYX", spacing=2),
        lambda: write_tiff("a.tif", SERIES[0, 0].astype("u2"), bitspersample=12),
        lambda: write_nifti("a.nii", SERIES[0]),
        lambda: SERIES.astype("i8"),
        lambda: SERIES[0, :, :, :3],
        lambda: SERIES[0, 0].astype("f2"),
    ],
)
def test_a_file_called_ome_tiff_is_one(write):
    with tifffile.TiffFile(copied(source := write(), "b.OME.tif")) as file:
        assert file.is_ome and not file.is_imagej
        assert_array_equal(file.asarray(), whole(source).array)


@pytest.mark.parametrize(
    ("name", "opened"),
    [
        *((name, str) for name in ("a.npy", "a.nii", "a.img", "a.mgh", "a.pgm", "a.tif", "a.mha")),
        ("a.npy", lambda name: np.load(name, mmap_mode="r")),
        ("a.nii", nibabel.load),
    ],
)
def test_an_input_that_is_saved_again_leaves_what_was_read(name, opened):
    """A mapped file would show the new values, or end the process if it had become shorter."""
    picture = whole(opened(copied(SERIES[1, 0], name)))
    with open(name, "r+b") as file:
        file.write(bytes(os.path.getsize(name)))
    assert_array_equal(picture.values.squeeze(), SERIES[1, 0])


def test_an_input_that_changes_while_it_is_read_is_refused(monkeypatch):
    def read_array(*arguments, real=arrays.read_array):
        np.save("a.npy", SERIES[:1])
        return real(*arguments)

    np.save("a.npy", SERIES)
    monkeypatch.setattr(arrays, "read_array", read_array)
    with pytest.raises(InputError, match=r"a\.npy has changed"):
        whole("a.npy")
