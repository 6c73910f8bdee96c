"""Voxel sizes and orientation, from NIfTI, DICOM and TIFF."""

import itertools

import imagecodecs
import nibabel
import numpy as np
import pydicom
import pytest
import tifffile
from helpers import bump
from numpy.testing import assert_allclose, assert_array_equal

from fem_transport._errors import InputError
from fem_transport._io.inputs import read_image

ANATOMY = bump((24, 20, 32), (0.3, 0.35, 0.6), 0.28)


@pytest.fixture
def nifti(tmp_path):
    """Write a volume, after moving its axis i to `turn[i][0]` with direction `turn[i][1]`."""
    numbers = itertools.count()

    def write(values, affine=None, turn=((0, 1), (1, 1), (2, 1))):
        image = nibabel.Nifti1Image(values, np.eye(4) if affine is None else affine)
        path = tmp_path / f"{next(numbers)}.nii.gz"
        image.as_reoriented(np.array(turn)).to_filename(path)
        return path

    return write


def write_dicom(path, values, syntax=None, **tags):
    dataset = pydicom.Dataset()
    dataset.SOPClassUID, dataset.SeriesInstanceUID = pydicom.uid.MRImageStorage, "1.2.3"
    dataset.set_pixel_data(values, tags.pop("photometric", "MONOCHROME2"), 12)
    dataset.update(tags)
    if syntax:
        encoded = imagecodecs.jpeg8_encode(values, lossless=True, bitspersample=12)
        dataset.PixelData = pydicom.encaps.encapsulate([encoded])
        dataset.file_meta.TransferSyntaxUID = syntax
    dataset.save_as(path, enforce_file_format=True)


def write_series(folder, volume):
    """Axial slices 2 mm apart, whose names and numbers are in no order."""
    for k, number in enumerate(np.random.default_rng(0).permutation(len(volume))):
        write_dicom(
            folder / f"IM{number}",
            volume[k],
            InstanceNumber=int(number),
            ImagePositionPatient=[0, 0, 2 * k],
            ImageOrientationPatient=[1, 0, 0, 0, 1, 0],
            PixelSpacing=[1, 0.5],
        )


def world_centre(inputs, index):
    """The centre of mass of a prepared image, in millimetres."""
    placement, weights = inputs.placements[index], inputs.images[index, :, 0]
    centre = [*weights @ inputs.domain.coordinates() / weights.sum(), 1]
    voxel = np.linalg.solve(placement.to_domain, centre)[:-1]
    return placement.to_world @ [*voxel, *[0] * (3 - len(voxel)), 1]


def test_flipped_and_permuted_volumes_meet(nifti, prepared):
    for order in itertools.permutations(range(3)):
        turned = nifti(ANATOMY, turn=np.c_[order, (-1, 1, -1)])
        inputs = prepared(turned, nifti(ANATOMY))
        assert_array_equal(inputs.images.reshape(2, *ANATOMY.shape), [ANATOMY, ANATOMY])
        assert_allclose(world_centre(inputs, 0), world_centre(inputs, 1))


def test_volumes_stored_alike_keep_their_axes(nifti, prepared):
    path = nifti(ANATOMY, turn=((2, -1), (0, 1), (1, -1)))
    inputs = prepared(path, path)
    assert_array_equal(inputs.images[0].reshape(inputs.domain.shape), read_image(path))
    assert inputs.placements[0].nifti and not inputs.notes


@pytest.mark.parametrize("size", [None, 7, 8, 20])
def test_thick_slices_lie_where_the_thin_ones_do(nifti, prepared, size):
    affine = np.diag([1.0, 1, 4, 1])
    affine[2, 3] = 1.5
    thick = nifti(ANATOMY.reshape(24, 20, 8, 4).mean(-1), affine, ((1, 1), (2, -1), (0, -1)))
    inputs = prepared(thick, nifti(ANATOMY), size=size)
    assert size or inputs.domain.shape == ANATOMY.shape
    assert np.corrcoef(inputs.images[..., 0])[0, 1] > 0.97
    first, second = (p.to_world @ np.linalg.inv(p.to_domain) for p in inputs.placements)
    assert_allclose(first, second, atol=1e-9)
    cell = 31 * inputs.domain.spacing[0]  # in millimetres
    assert_allclose(world_centre(inputs, 0), world_centre(inputs, 1), atol=cell / 20)


def test_a_slice_keeps_its_place_and_proportions(nifti, prepared):
    path = nifti(ANATOMY, np.diag([1.0, 1, 2, 1]))
    assert_array_equal(read_image(path, slice="1:11"), ANATOMY[:, 11])
    inputs = prepared(path, path, slice="1:11")
    assert inputs.domain.shape == (24, 63)
    assert_allclose(world_centre(inputs, 0), [9.3, 11, 37.2, 1], atol=0.02)


def test_padding_keeps_millimetres_and_a_shift_is_noted(nifti, prepared):
    inputs = prepared(nifti(ANATOMY), nifti(ANATOMY[2:-2, 2:-2, 8:-8]), fit="pad")
    assert_allclose(inputs.placements[1].to_domain.diagonal()[:3], 1 / 31)
    assert "different regions" in inputs.notes[0]


def test_nifti_knows_no_colour_axis_and_asks_for_one_time(nifti):
    series = np.arange(180, dtype=np.uint8).reshape(6, 5, 3, 2)
    with pytest.raises(InputError, match="slice='3:0'"):
        read_image(nifti(series))
    assert_array_equal(read_image(nifti(series), slice="3:1"), series[..., 1])
    assert read_image(nifti(series[..., :1]), grey=True).shape == (6, 5, 3)


@pytest.mark.parametrize(
    "options",
    [
        {"imagej": True, "resolution": (2, 2), "metadata": {"axes": "ZYX", "spacing": 1.5}},
        {
            "ome": True,
            "metadata": {"axes": "ZYX", "PhysicalSizeZ": 3, "PhysicalSizeY": 1, "PhysicalSizeX": 1},
        },
    ],
)
def test_tiff_stacks_state_their_voxels(tmp_path, noise, prepared, options):
    tifffile.imwrite(tmp_path / "stack.tif", noise(5, 8, 9), **options)
    assert prepared(tmp_path / "stack.tif").domain.shape == (13, 8, 9)


def test_dicom_values(tmp_path, noise):
    path, values = tmp_path / "slice", noise(6, 7, dtype=np.uint16) >> 4
    write_dicom(path, values, RescaleSlope=2, RescaleIntercept=-1000)
    assert_array_equal(read_image(path), 2.0 * values - 1000)
    write_dicom(path, 4095 - values, photometric="MONOCHROME1")
    assert_array_equal(read_image(path), values)
    write_dicom(path, values, pydicom.uid.JPEGLosslessSV1)
    assert_array_equal(read_image(path), values)
    write_dicom(path, np.stack([values, values // 2]))
    assert_array_equal(read_image(path, slice="0:1"), values // 2)


def test_a_dicom_folder_is_the_volume_of_its_nifti_file(tmp_path, nifti, noise, prepared):
    volume = noise(5, 9, 17, dtype=np.uint16) >> 4
    write_series(tmp_path, volume)
    converted = nifti(volume.T, np.diag([-0.5, -1, 2, 1]))  # lies in the folder, and is ignored
    assert_array_equal(read_image(tmp_path), volume)
    inputs = prepared(tmp_path, converted)
    assert inputs.domain.shape == (17, 17, 17)
    assert_allclose(*inputs.images)
    assert_allclose(world_centre(inputs, 0), world_centre(inputs, 1))


def test_bad_dicom_folders_are_refused(tmp_path, noise):
    with pytest.raises(InputError, match="no DICOM slices"):
        read_image(tmp_path)
    volume = noise(5, 9, 9, dtype=np.uint16) >> 4
    write_series(tmp_path, volume)
    inner = tmp_path / "IM3"
    content = inner.read_bytes()
    for length in 140, 300, len(content) - 20:
        inner.write_bytes(content[:length])
        with pytest.raises(InputError, match=r"IM3.*cut off"):
            read_image(tmp_path)
    inner.unlink()
    with pytest.raises(InputError, match="unevenly spaced"):
        read_image(tmp_path)
    write_dicom(inner, volume[0], SeriesInstanceUID="1.2.4")
    with pytest.raises(InputError, match="2 DICOM series"):
        read_image(tmp_path)
