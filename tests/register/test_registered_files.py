"""A registration's folder, and its fields as ITK reads them."""

import json
import shutil

import nibabel
import numpy as np
import pytest
import SimpleITK as itk
import tifffile
from helpers import ROOT, command
from PIL import Image
from scipy.ndimage import gaussian_filter, map_coordinates
from scipy.spatial.transform import Rotation

import fem_transport as ft

SAMPLES = ROOT / "fem_transport" / "_cli" / "samples"
HEARTS = SAMPLES / "heart_a.png", SAMPLES / "heart_b.png"
SCENE = gaussian_filter(np.random.default_rng(0).normal(size=(70,) * 3), 3)


def scan(file, shape, voxel, degrees, bent, centre=(0, 0, 0), flipped=False):
    """A view of the scene, which is shifted and bent by `bent`. Gives its affine."""
    affine, padded = np.eye(4), np.array([*shape, 1][:3])
    affine[:3, :3] = Rotation.from_rotvec(degrees, degrees=True).as_matrix() * voxel
    if flipped:
        affine[:3, :2] = affine[:3, [1, 0]] * [-1, -1]
    affine[:3, 3] = centre - affine[:3, :3] @ (padded - 1) / 2
    world = nibabel.affines.apply_affine(affine, np.moveaxis(np.indices(padded), 0, -1)) - centre
    values = map_coordinates(SCENE, np.moveaxis(origin(world, bent, len(shape)) + 35, -1, 0))
    nibabel.save(nibabel.Nifti1Image((2e4 * values).astype(np.int16).reshape(shape), affine), file)
    return affine


def origin(world, bent, d):
    return world + bent * (1.5 + np.sin(np.roll(world, 1, axis=-1) / 8)) * (np.arange(3) < d)


def applied(field, moving, fixed):
    """What ITK makes of them, with NaN where `moving` has no value."""
    transform = itk.DisplacementFieldTransform(itk.ReadImage(field))
    moving, fixed = (itk.ReadImage(file, itk.sitkFloat64) for file in (moving, fixed))
    return itk.GetArrayFromImage(itk.Resample(moving, fixed, transform, itk.sitkLinear, np.nan))


def check_fields(folder, a, b, unit=1):
    found = ft.load(folder)
    for field, source, target, inverse in ("field", a, b, False), ("inverse_field", b, a, True):
        theirs = applied(folder / f"{field}.nii.gz", source, target)
        theirs = theirs.T if ".nii" in target.name else theirs
        ours, inside = unit * found.warp(source, inverse=inverse), ~np.isnan(theirs)
        assert inside.mean() > 0.4 and abs(ours - theirs)[inside].max() < 1e-3 * np.ptp(ours)
    return found


@pytest.mark.parametrize(
    ("first", "second"),
    [
        (
            ((30, 26, 14), (1.2, 1.4, 2.5), (10, -20, 5)),
            ((24, 28, 30), (1.5, 1.3, 1.1), (0, 15, 30)),
        ),
        (((40, 30), (1, 1.4, 1), (0, 0, 25)), ((36, 44), (1.1, 0.9, 1), (0, 0, -10))),
    ],
    ids=["volumes", "planes"],
)
def test_oblique_scans_are_matched_in_the_world_and_itk_gets_the_same(first, second, tmp_path):
    a, b, d = tmp_path / "a.nii.gz", tmp_path / "b.nii", len(first[0])
    to_a, to_b = scan(a, *first, bent=0, flipped=True), scan(b, *second, bent=1)
    ft.register(a, b, quiet=True, output=tmp_path / "out")
    found = check_fields(tmp_path / "out", a, b)

    world = np.random.default_rng(0).uniform(-8, 8, (50, 3)) * (np.arange(3) < d)
    in_a, in_b = (
        nibabel.affines.apply_affine(np.linalg.inv(affine), points)[:, :d]
        for affine, points in ((to_a, origin(world, 1, d)), (to_b, world))
    )
    assert np.linalg.norm(found.warp(in_a) - in_b, axis=1).mean() < 0.25
    warped, jacobian = (nibabel.load(tmp_path / f"out/{n}.nii.gz") for n in ("warped", "jacobian"))
    assert warped.get_data_dtype() == np.int16 and warped.affine == pytest.approx(to_b, abs=1e-5)
    assert abs(warped.get_fdata().squeeze() - found.warp(a)).max() <= 0.5
    assert jacobian.get_fdata().squeeze() == pytest.approx(found.jacobian(inverse=True), rel=1e-5)
    shared = jacobian.get_fdata().squeeze()[(slice(6, -6),) * d]  # by both scans
    assert shared.mean() == pytest.approx(1, abs=0.03)


def test_scans_whose_origins_lie_far_apart(tmp_path, caplog):
    a, b, rest = tmp_path / "a.nii", tmp_path / "b.nii", ((40, 40), (1, 1, 1), (0, 0, 0))
    scan(a, *rest, bent=0, centre=(300, -80, 0)), scan(b, *rest, bent=1)
    ft.register(a, b, quiet=True, output=tmp_path / "out")
    assert "lie apart" in caplog.text
    found = check_fields(tmp_path / "out", a, b)
    assert found.warp([21, 21]) == pytest.approx([19.5, 19.6], abs=0.3)


@pytest.mark.parametrize(
    ("suffix", "options"),
    [(".png", {}), (".tif", {}), (".tif", {"dpi": (300, 150)}), (".png", {"dpi": (72, 72)})],
)
def test_pictures_have_the_geometry_that_itk_gives_them(suffix, options, tmp_path):
    a, b = (tmp_path / f"{name}{suffix}" for name in "ab")
    Image.open(HEARTS[0]).crop((10, 20, 110, 100)).save(a, **options)
    Image.open(HEARTS[1]).crop((20, 15, 105, 110)).save(b, **options)
    ft.register(a, b, quiet=True, output=tmp_path / "out")
    found = check_fields(tmp_path / "out", a, b, unit=255)
    assert np.array_equal(Image.open(tmp_path / f"out/warped{suffix}"), found.warped)
    assert found.warped.dtype == np.uint8 and found.warped.shape == (95, 85)
    assert tifffile.imread(tmp_path / "out/jacobian.tif").min() > 0


def test_the_commands_carry_a_ventricles_outline(tmp_path):
    out = tmp_path / "out"
    done = command("register", *HEARTS, "-o", out, ranks=2)
    assert done.returncode == 0 and done.stdout.count("correlation with B") == 1, done.stderr
    assert json.loads((out / "summary.json").read_text())["kind"] == "registration"
    assert np.asarray(Image.open(out / "comparison.png")).std() > 30
    labels = SAMPLES / "heart_a_labels.png"
    assert command("warp", out, labels, "--labels", "-o", tmp_path / "l.png").returncode == 0
    before, after = (np.count_nonzero(Image.open(file)) for file in (labels, tmp_path / "l.png"))
    assert 0.6 < after / before < 0.9  # the heart contracts
    assert command("view", out, "--screenshot", tmp_path / "view.png").returncode == 0


def test_a_folder_resumes_is_copied_whole_and_opens_without_its_warped_image(tmp_path):
    a, b = (ft.read_image(file)[32:96, 32:96] - 0.5 for file in HEARTS)
    out, options = tmp_path / "out", {"quiet": True, "resume": True}
    found = ft.register(a, b, output=out, **options)
    assert found.images[[0, -1]] == pytest.approx(np.array([a, b]))
    again = ft.register(a, b, output=out, **options)
    assert isinstance(again, ft.Registration) and again.history == found.history
    with pytest.raises(ft.InputError, match=r"stiffness|gamma"):
        ft.register(a, b, output=out, stiffness=2, **options)

    again.save(tmp_path / "copy")
    assert {f.name for f in out.iterdir()} == {f.name for f in (tmp_path / "copy").iterdir()}
    assert np.array_equal(np.load(tmp_path / "copy/warped.npy"), found.warped)
    (out / "warped.npy").unlink()
    assert ft.load(out).warped == pytest.approx(found.warped)


def test_a_strip_thinner_than_a_pixel_of_its_sheet_is_saved(tmp_path):
    strip = np.tile(np.sin(np.arange(900) / 7), (3, 1))
    ft.register(strip, strip, quiet=True, output=tmp_path)
    assert ft.load(tmp_path).warped == pytest.approx(strip, abs=1e-4)


def test_a_users_file_of_a_needed_name_is_never_replaced(tmp_path):
    shutil.copy(HEARTS[0], tmp_path / "warped.png")
    with pytest.raises(ft.InputError, match=r"warped\.png is not part of a result"):
        ft.register(*HEARTS, output=tmp_path)
    ft.geodesic(np.eye(3), np.eye(3), steps=1, quiet=True, output=tmp_path)
    assert (tmp_path / "warped.png").read_bytes() == HEARTS[0].read_bytes()
