"""The formats that nibabel knows, and DICOM's series, doses and colours."""

import imagecodecs
import nibabel
import numpy as np
import pydicom
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image
from scans import AXIAL, write_dicom, write_nifti
from scipy.io import netcdf_file

import fem_transport as ft
from fem_transport._io.inputs import InputOptions, load_whole


@pytest.mark.parametrize(
    ("kind", "names"),
    [
        (nibabel.Nifti1Pair, ["a.img", "a.hdr"]),
        (nibabel.Nifti2Pair, ["a.img.gz", "a.hdr.gz"]),
        (nibabel.Spm2AnalyzeImage, ["A.IMG", "A.HDR"]),
        (nibabel.Nifti1Image, ["a.nii.bz2"]),
        (nibabel.MGHImage, ["a.mgz"]),
        (nibabel.MGHImage, ["a.mgh"]),
    ],
)
def test_nibabels_formats_by_either_name(tmp_path, noise, kind, names):
    volume = noise(5, 6, 7)
    volume[:2, 0, 0] = list(b"BM")  # bare values may look like another format
    write_nifti(tmp_path / names[0], volume, (1, -2, 3), kind=kind)
    for name in names:
        assert_array_equal(ft.read_image(tmp_path / name), volume)
        geometry = load_whole(tmp_path / name, InputOptions()).geometry
        assert_allclose(geometry.to_world, np.diag([1, -2, 3, 1]), atol=1e-5)
    assert_array_equal(ft.read_image(nibabel.load(tmp_path / names[0])), volume)


def test_half_a_pair_names_the_other(tmp_path, noise):
    write_nifti(tmp_path / "a.img", noise(5, 6, 7), kind=nibabel.Nifti1Pair)
    (tmp_path / "a.hdr").unlink()
    with pytest.raises(ft.InputError, match=r"a\.hdr is not beside"):
        ft.read_image(tmp_path / "a.img")


def test_minc_has_its_time_first(tmp_path, noise):
    series, axes = noise(2, 5, 6, 7).astype("f4"), ("time", "zspace", "yspace", "xspace")
    with netcdf_file(tmp_path / "a.mnc", "w") as file:
        for axis, count in zip(axes, series.shape, strict=True):
            file.createDimension(axis, count)
            variable = file.createVariable(axis, "i", ())
            variable.spacing, variable.step = b"regular__", 2.0
        file.createVariable("image", "f", axes)[:] = series
        for name in "image-max", "image-min":
            file.createVariable(name, "d", ())
    assert_array_equal(ft.read_image(tmp_path / "a.mnc", slice="0:1"), series[1])
    with pytest.raises(ft.InputError, match="0:0"):
        ft.read_image(tmp_path / "a.mnc")


@pytest.mark.parametrize("slices", [1, 3])
@pytest.mark.parametrize(
    ("keyword", "values", "interval"),
    [
        ("TriggerTime", [0, 40, 80, 120], 0.04),
        ("AcquisitionTime", ["095958", "100000", "100002", "100004"], 2),
        ("TemporalPositionIdentifier", [1, 2, 3, 4], None),
    ],
)
def test_a_dicom_folder_may_be_a_time_series(tmp_path, noise, slices, keyword, values, interval):
    series = noise(4, slices, 6, 7)
    numbers = np.random.default_rng(0).permutation(4 * slices).tolist()
    for number, (t, z) in zip(numbers, np.ndindex(4, slices), strict=True):
        tags = {keyword: values[t], "ImagePositionPatient": [0, 0, 2 * z], **AXIAL}
        write_dicom(tmp_path / f"IM{number}", series[t, z], InstanceNumber=number, **tags)
    geometry = load_whole(tmp_path, InputOptions()).geometry
    assert (geometry.axes, geometry.interval) == ("TZYX" if slices > 1 else "TYX", interval)
    assert_array_equal(ft.read_image(tmp_path, slice="0:2"), series[2].squeeze())
    if slices > 1:
        (tmp_path / "IM0").unlink()
        with pytest.raises(ft.InputError, match="missing or repeated"):
            ft.read_image(tmp_path)


def test_a_cine_file_states_its_interval(tmp_path, noise):
    file = write_dicom(tmp_path / "a", noise(4, 6, 7), FrameTime=25)
    geometry = load_whole(file, InputOptions()).geometry
    assert (geometry.axes, geometry.interval) == ("TYX", 0.025)


@pytest.mark.parametrize("offsets", [[0, 2, 4], [10, 12, 14], [0, -2, -4]])
def test_a_dose_is_in_gray_and_lies_at_its_offsets(tmp_path, noise, offsets):
    stored = noise(3, 6, 7, dtype=np.uint16)
    tags = {"DoseGridScaling": 0.001, "GridFrameOffsetVector": offsets, **AXIAL}
    file = write_dicom(tmp_path / "a", stored, bits=16, ImagePositionPatient=[0, 0, 10], **tags)
    assert_allclose(ft.read_image(file), stored[np.argsort(offsets)] / 1000)
    heights = load_whole(file, InputOptions()).geometry.positions(np.outer(range(3), [1, 0, 0]))
    assert_allclose(heights[:, 2], np.sort(offsets) - offsets[0] + 10)


@pytest.mark.parametrize(
    "packed",
    [
        None,
        (pydicom.uid.JPEGLSLossless, imagecodecs.jpegls_encode),
        (pydicom.uid.JPEGLosslessSV1, lambda x: imagecodecs.jpeg8_encode(x, lossless=True)),
        (
            pydicom.uid.JPEG2000Lossless,
            lambda x: imagecodecs.jpeg2k_encode(x, codecformat="j2k", mct=False),
        ),
    ],
)
def test_ybr_gives_its_colours_however_it_is_packed(tmp_path, noise, packed):
    colours = noise(8, 9, 3)
    ybr = np.asarray(Image.fromarray(colours).convert("YCbCr"))
    file = write_dicom(tmp_path / "a", ybr, colours="YBR_FULL", packed=packed)
    assert_allclose(ft.read_image(file), colours, atol=3)
