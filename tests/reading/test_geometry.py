"""Where inputs lie, which of their axes are time, and which plane is which."""

import itertools

import nibabel
import numpy as np
import pytest
from helpers import bump
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image
from scans import AXIAL, on_map, write_dicom, write_imagej, write_nifti, write_tiff

import fem_transport as ft
from fem_transport._errors import InputError
from fem_transport._io.inputs import InputOptions, load_all, load_whole
from fem_transport._io.inputs.masks_and_landmarks import read_masks

BLOB = bump((17, 17), (0.4, 0.5), 0.3)


def geometry_of(source):
    return load_whole(source, InputOptions()).geometry


def ome(path, values, pixel, **metadata):
    sizes = {"PhysicalSizeX": pixel, "PhysicalSizeY": pixel}
    return write_tiff(path, values, ome=True, metadata=sizes | metadata)


WRITERS = {
    "a.nii": lambda path, values, pixel: write_nifti(path, values, (pixel, pixel, 1)),
    "a.tif": lambda path, values, pixel: write_imagej(path, values, "YX", pixel),
    "a.ome.tif": ome,
    "a.dcm": lambda path, values, pixel: write_dicom(path, values, PixelSpacing=[pixel] * 2),
}


@pytest.mark.parametrize("name", WRITERS)
def test_pad_and_crop_keep_the_size_of_things(tmp_path, prepared, name):
    wide = WRITERS[name](tmp_path / name, np.full((17, 17), 9, "u2"), 2)
    close = WRITERS[name](tmp_path / f"b{name}", np.full((17, 17), 9, "u2"), 1)
    padded = prepared(wide, close, fit="pad")
    assert np.count_nonzero(padded.images, axis=(1, 2)).tolist() == [33**2, 17**2]
    first, second = prepared(wide, close, fit="crop").placements
    assert first.to_domain[0, 0] == pytest.approx(2 * second.to_domain[0, 0])
    assert "--fit pad" in prepared(wide, close).notes[0]


SHIFTED = {
    "a.nii": lambda path, x: write_nifti(path, BLOB, origin=(x, 0, 0)),
    "a.tif": lambda path, x: write_imagej(path, BLOB.astype("f4"), "YX", xorigin=x),
    "a.ome.tif": lambda path, x: ome(path, BLOB, 1, Plane={"PositionX": [x]}),
    "map.tif": lambda path, x: write_tiff(path, BLOB, extratags=on_map(30 * x)),
    "a.dcm": lambda path, x: write_dicom(
        path,
        (99 * BLOB).astype("u2"),
        ImagePositionPatient=[x, 0, 9 * x],
        **AXIAL | {"PixelSpacing": [1, 1]},
    ),
}


@pytest.mark.parametrize("name", SHIFTED)
def test_different_origins_get_a_note(tmp_path, prepared, name):
    first, near, far = (SHIFTED[name](tmp_path / f"{x}{name}", x) for x in (0, 0.1, 1))
    assert not prepared(first, near).notes
    assert "origins" in prepared(first, far).notes[0]


@pytest.mark.parametrize("order", list(itertools.permutations(range(3))))
def test_a_slice_is_the_same_plane_however_a_volume_is_stored(tmp_path, noise, prepared, order):
    first = write_nifti(tmp_path / "a.nii", noise(6, 7, 8))
    nibabel.load(first).as_reoriented(np.c_[order, (-1, 1, -1)]).to_filename(tmp_path / "b.nii")
    for axis in range(3):
        assert_array_equal(*prepared(first, tmp_path / "b.nii", slice=(axis, 1)).images)


def test_a_slice_of_thick_and_thin_slices(tmp_path, prepared):
    depth = np.ones((6, 6, 1)) * np.arange(13.0)
    thin = write_nifti(tmp_path / "a.nii", depth)
    thick = write_nifti(tmp_path / "b.nii", depth[..., ::3], (1, 1, 3))
    assert (prepared(thin, thick, slice="2:3").images == 3).all()
    higher = write_nifti(tmp_path / "c.nii", depth, origin=(0, 0, 4))
    assert "4 mm apart" in prepared(thin, higher, slice="2:3").notes[0]


@pytest.mark.parametrize("kind", [nibabel.Nifti1Pair, nibabel.AnalyzeImage])
def test_a_scan_without_orientation_is_not_mirrored(tmp_path, prepared, kind):
    nibabel.save(kind(BLOB[..., None], None), tmp_path / "b.img")
    inputs = prepared(write_nifti(tmp_path / "a.nii", BLOB), tmp_path / "b.img")
    assert_array_equal(*inputs.images)
    assert "no orientation" in inputs.notes[0]


@pytest.mark.parametrize("shape", [(1, 1, 17, 17), (1, 17, 1, 17, 1, 1), (1, 17, 17, 1)])
def test_axes_of_length_one_are_dropped(shape):
    assert_array_equal(ft.read_image(BLOB.reshape(shape)), BLOB)
    assert_array_equal(ft.read_image(BLOB[None, 3:4]), BLOB[3])


def test_each_slice_counts_in_the_whole_array(tmp_path, noise):
    series = noise(5, 6, 7, 2)
    file = write_nifti(tmp_path / "a.nii.gz", series)
    for cuts in ["1:4", "3:1"], [(3, -1), (1, 4)]:
        assert_array_equal(ft.read_image(file, slice=cuts), series[:, 4, :, 1])
    with pytest.raises(ft.InputError, match="twice"):
        ft.read_image(file, slice=["3:0", "3:1"])
    with pytest.raises(ft.InputError, match=r"time.*3:0"):
        ft.read_image(file, slice="1:4")


def test_a_hyperstack_keeps_its_sizes_times_and_channels(tmp_path, noise, prepared):
    series, red = noise(2, 5, 2, 8, 9), np.outer([257, 0, 0], np.arange(256)).astype("u2")
    more = {"spacing": 1500, "zunit": "nm", "finterval": 20, "tunit": "ms", "colormap": red}
    file = write_imagej(tmp_path / "a.tif", series, "TZCYX", **more)
    geometry = geometry_of(file)
    assert (geometry.axes, geometry.unit, geometry.interval) == ("TZYX", "um", 0.02)
    assert_allclose(geometry.spacing, [1.5e-3, 5e-4, 5e-4])
    assert_array_equal(ft.read_image(file, slice="0:1"), np.moveaxis(series[1], 1, -1) / 255)
    assert prepared(file, slice="0:1").domain.shape == (13, 8, 9)
    with pytest.raises(ft.InputError, match=r"time.*0:0"):
        ft.read_image(file)


def test_times_that_are_solved_as_depth_get_a_note(tmp_path, noise, prepared):
    file = write_imagej(tmp_path / "a.tif", noise(6, 8, 9), "TYX", spacing=7)
    inputs = prepared(file)
    assert inputs.domain.shape == (6, 8, 9) and "--slice 0:INDEX" in inputs.notes[0]


def test_a_printing_resolution_is_itks_but_sets_no_proportions(tmp_path, noise, prepared):
    for name in "a.tif", "a.jpg":
        Image.fromarray(noise(8, 9)).save(tmp_path / name, dpi=(100, 50))
        assert_allclose(geometry_of(tmp_path / name).positions(np.ones(2)), [-0.254, -0.508, 0])
        assert prepared(tmp_path / name).domain.shape == (8, 9)


def test_frames_between_frames_have_a_finer_step(tmp_path, noise):
    file = write_imagej(tmp_path / "a.tif", noise(2, 5, 8, 9), "TZYX", spacing=3, finterval=2)
    geometry = geometry_of(file).stepped(0, 1 / 4).stepped(1, 1 / 3)
    assert geometry.interval == 0.5
    assert_allclose(geometry.spacing, [1e-3, 5e-4, 5e-4])


def test_a_mask_lies_where_its_affine_says(tmp_path):
    scan = write_nifti(tmp_path / "a.nii", np.ones((6, 7, 8)), (2, 2, 2))
    pictures = load_all([scan], InputOptions())
    coarse = write_nifti(tmp_path / "m.nii", np.ones((2, 2, 2)), (4, 4, 4), (3, 5, 7))
    (hidden,) = read_masks([coarse], pictures, InputOptions())
    assert hidden[1:5, 2:6, 3:7].all() and hidden.sum() == 4**3
    far = write_nifti(tmp_path / "far.nii", np.ones((6, 7, 8)), (2, 2, 2), (90, 0, 0))
    with pytest.raises(InputError, match="does not lie over"):
        read_masks([far], pictures, InputOptions())
