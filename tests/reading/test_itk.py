"""NRRD, MetaImage and displacement fields, each checked against SimpleITK itself."""

import json
import os
import warnings
from dataclasses import asdict
from pathlib import Path

import nibabel
import numpy as np
import pytest
import SimpleITK as sitk
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image
from scans import write_dicom, write_imagej, write_nifti, write_tiff
from scipy.spatial.transform import Rotation

import fem_transport as ft
from fem_transport._io.formats.files import in_order_for, write_picture
from fem_transport._io.formats.itk_field import with_itk_grid, write_field
from fem_transport._io.geometry import geometry_from
from fem_transport._io.inputs import InputOptions, load_all, load_whole
from fem_transport._results.storage.archive import _plain

TURN = Rotation.from_rotvec([0.2, -0.1, 0.4]).as_matrix()
VOLUME = np.random.default_rng(0).integers(1, 4000, (5, 6, 7), np.uint16)


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def image_of(values, vector=False):
    image = sitk.GetImageFromArray(values, isVector=vector)
    n = image.GetDimension()
    direction = np.eye(n)
    direction[:3, :3] = TURN if n > 2 else [[0.6, -0.8], [0.8, 0.6]]
    image.SetSpacing((0.5, 0.75, 2, 0.1)[:n])
    image.SetOrigin((-20, 15, 40, 3)[:n])
    image.SetDirection(direction.ravel().tolist())
    return image


def saved(image, name):
    sitk.WriteImage(image, name, useCompression=True)
    return name


def copied(source, name):
    write_picture(Path(name), in_order_for(Path(name), load_whole(source, InputOptions())))
    return name


def assert_same(found, image):
    assert_array_equal(sitk.GetArrayFromImage(found), sitk.GetArrayFromImage(image), strict=True)
    for what in ("Spacing", "Origin", "Direction"):
        assert_allclose(*(getattr(x, f"Get{what}")() for x in (found, image)), atol=1e-5)


@pytest.mark.parametrize("suffix", [".nrrd", ".nhdr", ".mha", ".mhd"])
@pytest.mark.parametrize(
    ("values", "vector"),
    [
        (VOLUME, False),
        (VOLUME[:1], False),
        (VOLUME[0] / 7, False),
        (VOLUME[..., :3].astype("u1"), True),
        (np.stack([VOLUME] * 2, axis=-1).astype("i2"), True),
        (np.stack([VOLUME, VOLUME // 2]), False),
    ],
)
def test_a_file_comes_back_as_it_was(suffix, values, vector):
    image = image_of(values, vector)
    image.SetMetaData("Segment0_Name", "liver")
    found = sitk.ReadImage(copied(saved(image, f"a{suffix}"), f"b{suffix}"))
    assert_same(found, image)
    assert found.GetMetaData("Segment0_Name") == "liver"


def test_a_voxel_keeps_its_place_from_an_object_to_nifti_and_back():
    image = image_of(VOLUME)
    assert_array_equal(ft.read_image(image), VOLUME)
    place = load_whole(image, InputOptions()).geometry.positions(np.array([1.0, 2, 3]))
    assert_allclose(place * [-1, -1, 1], image.TransformIndexToPhysicalPoint((3, 2, 1)))
    assert_same(sitk.ReadImage(copied(image, "a.nii")), image)
    assert_same(sitk.ReadImage(copied("a.nii", "b.nrrd")), image)


def test_a_sequence_from_slicer_keeps_its_frames_and_its_unit():
    header = (
        "NRRD0004\ntype: uchar\ndimension: 4\nspace: right-anterior-superior\nsizes: 4 3 2 3\n"
        "space directions: (2,0,0) (0,2,0) (0,0,5) none\nkinds: domain domain domain list\n"
        'space units: "um" "um" "um"\nencoding: raw\nspace origin: (1,2,3)\n\n'
    )
    with open("a.nrrd", "wb") as file:
        file.write(header.encode() + bytes(range(72)))
    for name in ("a.nrrd", copied("a.nrrd", "b.nrrd")):
        picture = load_whole(name, InputOptions())
        assert_array_equal(picture.array, np.arange(72).reshape(3, 2, 3, 4))
        assert (picture.geometry.axes, picture.geometry.unit) == ("TZYX", "um")
        assert_allclose(picture.geometry.spacing, [5e-3, 2e-3, 2e-3])
    assert_same(sitk.ReadImage("b.nrrd"), sitk.ReadImage("a.nrrd"))


@pytest.mark.parametrize("name", ["a.nrrd", "a.mha"])
def test_a_cut_file_gets_one_message(name, capfd):
    os.truncate(saved(image_of(VOLUME), name), os.path.getsize(name) - 100)
    with pytest.raises(ft.InputError, match="cut off"):
        ft.read_image(name)
    assert capfd.readouterr() == ("", "")


def two_worlds(name, values, code):
    image = nibabel.Nifti1Image(values, None)
    image.set_qform(nibabel.affines.from_matvec(2 * TURN, (-8, -16, 3)), "scanner")
    image.set_sform(nibabel.affines.from_matvec(np.diag([2.2, 1.9, 2]), (4, 10, -40)), code)
    image.to_filename(name)
    return name


def slices(name, values, shift=0):
    os.mkdir(name)
    for k, plane in enumerate(values):
        place = {"ImagePositionPatient": [-6, shift * k, 30 - 2 * k], "PixelSpacing": [0.8, 0.6]}
        write_dicom(f"{name}/{k}", plane, ImageOrientationPatient=[1, 0, 0, 0, 0.96, 0.28], **place)
    return name


def pillow(name, values, **settings):
    Image.fromarray((values // 16).astype("u1")).save(name, **settings)
    return name


def exif(orientation):
    tags = Image.Exif()
    tags[0x0112] = orientation
    return tags


def itk_read(source):
    if isinstance(source, str) and os.path.isdir(source):
        source = sitk.ImageSeriesReader.GetGDCMSeriesFileNames(source)
    return source if isinstance(source, sitk.Image) else sitk.ReadImage(source)


def field_between(a, b, **options):
    """Write the field that takes every pixel of B one step back along each axis of A."""
    first, second = map(with_itk_grid, load_all([a, b], InputOptions(**options)))
    stored = (
        geometry_from(json.loads(json.dumps(_plain(asdict(p.geometry))))) for p in (second, first)
    )
    landings = np.moveaxis(np.indices(second.shape), 0, -1) - 1.0
    write_field("field.nii.gz", *stored, landings)
    return first


@pytest.mark.parametrize(
    "write",
    [
        lambda n, v: write_imagej(f"{n}.tif", v[0], "YX", xorigin=4),
        lambda n, v: write_imagej(f"{n}.tif", v, "ZYX", spacing=2),
        lambda n, v: write_tiff(
            f"{n}.ome.tif", v[0], metadata={"PhysicalSizeX": 2, "PhysicalSizeY": 3}
        ),
        lambda n, v: write_tiff(f"{n}.tif", v[0], resolution=(20, 30), resolutionunit="centimeter"),
        lambda n, v: pillow(f"{n}.png", v[0], dpi=(300, 300)),
        lambda n, v: two_worlds(f"{n}.nii", v, "mni"),
        lambda n, v: two_worlds(f"{n}.nii", v, "scanner"),
        lambda n, v: write_nifti(f"{n}.nii", v[0], (2, 3, 4), (5, 6, 7)),
        lambda n, v: write_nifti(f"{n}.nii", v[:, :1], (2, 3, 4), (5, 6, 7)),
        lambda n, v: slices(n, v[:1]) + "/0",
        lambda n, v: slices(n, v, shift=0.7),
        lambda n, v: saved(image_of(v[0]), f"{n}.mha"),
        lambda n, v: saved(image_of(v), f"{n}.nrrd"),
        lambda n, v: image_of(v[:1]),
    ],
)
def test_itk_resamples_by_the_field_as_we_do(write):
    a, b = write("a", VOLUME), write("b", VOLUME[1:, :-1])
    with warnings.catch_warnings(action="error"):
        ours = field_between(a, b)
    field = sitk.DisplacementFieldTransform(sitk.ReadImage("field.nii.gz"))
    theirs = sitk.Resample(itk_read(a), itk_read(b), field, sitk.sitkNearestNeighbor)
    theirs = sitk.GetArrayFromImage(theirs).squeeze()
    theirs = theirs.T if ".nii" in ours.name else theirs
    assert_array_equal(
        theirs[(slice(1, None),) * theirs.ndim],
        ours.array[tuple(slice(n - 1) for n in theirs.shape)],
    )


@pytest.mark.parametrize(
    ("write", "options", "cause"),
    [
        (lambda: pillow("a.jpg", VOLUME[0], exif=exif(3)), {}, "not upright"),
        (lambda: write_nifti("a.nii", VOLUME), {"slice": "0:1"}, "as 5 × 6 × 7 pixels"),
        (lambda: write_nifti("a.nii", VOLUME, kind=nibabel.Nifti2Image), {}, "cannot read a.nii"),
        (lambda: np.ones((2, 32768)), {}, "32,767"),
    ],
)
def test_a_warning_says_where_itk_cannot_agree(write, options, cause):
    with pytest.warns(UserWarning, match=f"{cause}.*ITK and ANTs"):
        ours = field_between(*[write()] * 2, **options)
    assert nibabel.load("field.nii.gz").get_fdata().size == len(ours.shape) * ours.values.size
