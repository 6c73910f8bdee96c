"""What goes in comes out, with more frames. The matching is a cross-fade here."""

import os
from pathlib import Path

import nibabel
import numpy as np
import pytest
import tifffile
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image
from scans import AXIAL, write_dicom, write_imagej, write_nifti, write_tiff

import fem_transport as ft
from fem_transport._io.inputs import InputOptions
from fem_transport._io.inputs.series import read_series
from fem_transport._options.series import SeriesOptions
from fem_transport._tasks.interpolate.plan import plan_for

pytestmark = pytest.mark.usefixtures("faded")


def noise(*shape, dtype="u1"):
    """Even numbers, so that their means are whole."""
    return (2 * np.random.default_rng(0).integers(0, 60, shape)).astype(dtype)


def doubled(values, axis=0):
    frames = np.repeat(np.moveaxis(values, axis, 0), 2, axis=0).astype(float)
    return np.moveaxis((frames[1:] + frames[:-1]) / 2, 0, axis).astype(values.dtype)


def stored(file):
    if str(file).endswith(".npy"):
        return np.load(file)
    if str(file).endswith(".tif"):
        return tifffile.imread(file)
    return np.asarray(nibabel.load(file).dataobj if ".nii" in str(file) else Image.open(file))


@given(st.lists(st.floats(0, 4) | st.integers(0, 4), min_size=1, max_size=12))
def test_every_time_is_made_once_and_each_pair_matched_once(times):
    plan = plan_for(5, SeriesOptions(times=times))
    drawn = [(p, pair.first + f) for pair in plan.pairs for f, p in zip(*pair[2:], strict=True)]
    assert_allclose([time for _, time in sorted([*drawn, *plan.given.items()])], times, atol=1e-8)
    assert len({pair.first for pair in plan.pairs}) == len(plan.pairs)
    assert all(0 < fraction < 1 for pair in plan.pairs for fraction in pair.fractions)


@pytest.mark.parametrize("dtype", ["u1", ">u2", "i2", "u4", "f2", "f4", "f8"])
@pytest.mark.parametrize("shape", [(9,), (8, 9), (8, 9, 3), (8, 9, 4), (5, 6, 7), (5, 6, 7, 3)])
def test_arrays_keep_their_type(shape, dtype):
    frames = noise(3, *shape, dtype=dtype)
    if shape[-1] == 4:
        frames[..., 3] = 100  # Colours are weighted by their opacity.
    found = ft.interpolate(list(frames), between=1)
    assert found.dtype.str[1:] == frames.dtype.str[1:]
    assert_array_equal(found, doubled(frames))


def test_given_frames_come_back_bit_for_bit_in_the_order_asked(faded):
    frames = 2**62 + noise(3, 8, 9, dtype="i8")
    assert_array_equal(ft.interpolate(frames, times=[2, 0, 2]), frames[[2, 0, 2]], strict=True)
    assert not faded
    assert ft.interpolate(frames > 2**62 + 60, between=1).dtype == bool


@pytest.mark.parametrize(
    ("shape", "axis", "frame"),
    [
        ((4, 8, 9), 0, (8, 9, 1)),
        ((8, 9, 3), 2, (8, 9, 1)),
        ((8, 9, 4), -1, (8, 9, 1)),
        ((8, 5, 9, 3), 1, (8, 9, 3)),
        ((5, 6, 7, 2), 3, (5, 6, 7, 1)),
        ((2, 5, 6, 7), 0, (5, 6, 7, 1)),
        ((2, 1, 1, 6, 7), 0, (6, 7, 1)),
    ],
)
def test_a_stack_keeps_its_order_of_axes(faded, shape, axis, frame):
    stack = noise(*shape)
    assert_array_equal(ft.interpolate(stack, axis=axis, between=1), doubled(stack, axis))
    assert faded[0]["first"].shape == frame


@pytest.mark.parametrize("suffix", [".tif", ".nii.gz", ".npy"])
@pytest.mark.parametrize("dtype", ["u1", "u2"])
def test_a_folder_is_read_in_the_order_of_its_numbers(run, suffix, dtype):
    frames = noise(3, 8, 9, dtype=dtype)
    os.mkdir("in")
    for number, frame in zip((1, 2, 10), frames, strict=True):
        Image.fromarray(frame).save(f"in/t{number}.png")
    Path("in/notes.txt").write_text("three frames")
    assert "Wrote 5 frames" in run(f"in --between 1 -o out{suffix}")
    found = stored(f"out{suffix}")
    found = np.moveaxis(found[:, :, 0], -1, 0) if "nii" in suffix else found
    assert_array_equal(found, doubled(frames), strict=True)
    assert sorted(os.listdir()) == ["in", f"out{suffix}"]


@pytest.mark.parametrize("suffix", [".png", ".tif", ".npy", ".nii.gz"])
def test_a_folder_gets_the_inputs_format(run, suffix):
    frames = noise(2, 8, 9, *[5] * ("nii" in suffix), dtype="u2")
    write = {".png": lambda f, v: Image.fromarray(v).save(f), ".tif": write_tiff, ".npy": np.save}
    for name, frame in zip("ab", frames, strict=True):
        write.get(suffix, write_nifti)(name + suffix, frame)
    run(f"a{suffix} b{suffix} --between 1 -o out")
    files = sorted(Path("out").iterdir())
    assert [file.name for file in files] == [f"frame_000{i}{suffix}" for i in range(3)]
    assert_array_equal(np.array(list(map(stored, files))), doubled(frames), strict=True)


@pytest.mark.parametrize(("option", "axis"), [("", 0), ("--axis z", 1), ("--axis 1", 1)])
def test_a_hyperstack_gets_a_finer_interval_or_spacing(run, faded, option, axis):
    stack = noise(3, 4, 2, 8, 9, dtype="u2")
    write_imagej("in.tif", stack, "TZCYX", spacing=2, finterval=5, tunit="min")
    run(f"in.tif --between 1 -o out.tif {option}")
    assert_array_equal(stored("out.tif"), doubled(stack, axis), strict=True)
    with tifffile.TiffFile("out.tif") as file:
        found = [file.imagej_metadata[key] for key in ("finterval", "spacing", "tunit")]
    assert found == ([5, 1, "min"] if axis else [2.5, 2, "min"])
    assert_allclose(faded[0]["spacing"], [5e-4, 5e-4] if axis else [2e-3, 5e-4, 5e-4])


@pytest.mark.parametrize(
    "settings", [{"imagej": True}, {"photometric": "rgb", "planarconfig": 2}, {"photometric": 1}]
)
def test_pages_are_frames_whatever_their_writer_took_them_for(run, settings):
    write_tiff("in.tif", stack := noise(3, 8, 9), **settings, compression="zlib")
    run("in.tif --axis 0 --between 1 -o out.tif")
    assert_array_equal(stored("out.tif"), doubled(stack))


@pytest.mark.parametrize("axis", range(3))
def test_thick_slices_are_found_and_stay_where_they_were(run, axis):
    affine = np.eye(4)
    affine[:3] = [[0.6, 0.8, 0, 5], [-0.8, 0.6, 0, 7], [0, 0, -1, 9]]
    affine[:, axis] *= 4
    scan = nibabel.Nifti1Image(values := noise(5, 6, 7, dtype="i2"), affine)
    scan.header.set_slope_inter(2, -1024)
    scan.to_filename("in.nii")
    run("in.nii --between 1 -o out.nii.gz")
    found = nibabel.load("out.nii.gz")
    assert found.get_data_dtype() == "i2"
    assert_array_equal(found.get_fdata(), 2 * doubled(values, axis) - 1024)
    run("in.nii --times 1 1.333 1.667 2 -o part.nii")
    affine[:, 3] += affine[:, axis]
    affine[:, axis] /= 3
    assert_allclose(nibabel.load("part.nii").affine, affine, atol=1e-6)
    assert "not evenly spaced" in run("in.nii --times 0 0.5 2 -o uneven.nii")


@pytest.mark.parametrize("unit", ["sec", "msec", "unknown"])
@pytest.mark.parametrize("depth", [1, 5])
def test_a_nifti_series_keeps_its_unit_of_time(run, unit, depth):
    scan = nibabel.Nifti1Image(values := noise(8, 9, depth, 3, dtype="f4"), np.diag([1, 2, 3, 1]))
    scan.header.set_zooms((1, 2, 3, 40))
    scan.header.set_xyzt_units("mm", unit)
    scan.to_filename("in.nii.gz")
    run("in.nii.gz --between 1 -o out.nii")
    header = nibabel.load("out.nii").header
    assert (header.get_zooms(), header.get_xyzt_units()) == ((1, 2, 3, 20), ("mm", unit))
    assert_array_equal(stored("out.nii"), doubled(values, 3), strict=True)
    run("in.nii.gz --between 1 --slice 2:0 -o plane.tif")
    assert_array_equal(stored("plane.tif"), doubled(values[:, :, 0].transpose(2, 0, 1)))


@pytest.mark.parametrize("source", ["ct", "ct/0 ct/1 ct/2"])
def test_ct_slices_become_a_volume_in_hounsfield_units(run, source):
    os.mkdir("ct")
    for i, values in enumerate(slices := noise(3, 8, 9, dtype="u2")):
        place = {"ImagePositionPatient": [0, 0, 5 * i], **AXIAL}
        write_dicom(f"ct/{i}", values, RescaleIntercept=-1024, RescaleSlope=1, **place)
    run(f"{source} --between 1 -o out.nii")
    assert_array_equal(stored("out.nii"), doubled(slices) - 1024.0)
    assert_allclose(nibabel.load("out.nii").affine[:3, 0], [0, 0, 2.5])


def test_a_volume_that_is_stored_otherwise_is_turned(run, faded):
    scan = nibabel.Nifti1Image(values := noise(5, 6, 7), np.diag([1, 2, 3, 1]))
    scan.to_filename("a.nii")
    scan.as_reoriented([[1, -1], [2, 1], [0, -1]]).to_filename("b.nii")
    assert not run("a.nii b.nii --between 1 -o out.nii --quiet")
    assert_array_equal(stored("out.nii"), np.stack([values] * 3, axis=-1))
    write_nifti("c.nii", values, (1, 2, 3), origin=(0, 4, 0))
    assert "different places" in run("a.nii c.nii --between 1 -o shifted.nii")


def test_frames_of_several_kinds(caplog):
    grey, colour = noise(8, 9), noise(8, 9, 3)
    expected = doubled(np.array([np.dstack([grey] * 3), colour]))
    assert_array_equal(ft.interpolate([grey, colour], between=1), expected, strict=True)
    assert_allclose(ft.interpolate([grey, grey / 255], times=[0.5])[0], grey / 255)
    assert "differ in type" in caplog.text


@pytest.mark.parametrize("marker", [-9999, np.nan])
def test_missing_values_are_masked_and_never_mixed(run, faded, marker):
    stack = noise(2, 8, 9, dtype="f4")
    stack[0, :, :2] = stack[1, :, 1:3] = marker
    write_tiff("in.tif", stack, extratags=[(42113, "s", 0, "-9999")] * (marker == -9999))
    run("in.tif --between 1 -o out.tif")
    found, (call,) = stored("out.tif"), faded
    assert_array_equal(found[::2], stack)
    assert_array_equal(found[1, :, :3].T, [stack[1, :, 0], [marker] * 8, stack[0, :, 2]])
    assert_array_equal(call["weights"], stack >= 0)
    assert call["first"].min() >= 0 and call["last"].min() >= 0


@pytest.mark.parametrize("suffix", [".gif", ".mp4"])
def test_a_movie_has_one_scale_and_plays_in_real_time(run, suffix):
    stack = np.multiply.outer([-1000, 0, 1000], np.ones((16, 16))).astype("i2")
    write_imagej("in.tif", stack, "TYX", finterval=0.2)
    run(f"in.tif --between 1 -o out{suffix}")
    movie = read_series(f"out{suffix}", None, InputOptions()).picture
    assert_allclose(movie.values.mean(axis=(1, 2, 3)), np.linspace(0, 255, 5), atol=2)
    assert movie.geometry.interval == pytest.approx(0.1)
    assert len(ft.interpolate(f"out{suffix}", between=1)) == 9


def test_check_prints_errors_in_the_inputs_units(run):
    np.save("in.npy", np.multiply.outer([0, 13, 20, 34, 40, 0], np.ones((8, 9))).astype("u2"))
    rows = [line.split() for line in run("in.npy --check --quiet").splitlines()]
    expected = [["1", "3", "3", "1.00"], ["3", "4", "4", "1.00"], ["all", "3.536", "3.536", "1.00"]]
    assert rows[2:5] == expected
    assert_array_equal(ft.interpolate("in.npy", check=True)[:, 0, 0], [0, 10, 20, 30, 40, 0])
    assert "3.536" in run("in.npy --check --between 1 -o out.npy")
    assert_array_equal(np.load("out.npy")[::2], np.load("in.npy"))


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("a.npy a.npy -o out.tif", "--between N or --times"),
        ("a.npy a.npy --between 1", "--output"),
        ("a.npy a.npy --between 0 -o out.tif", "whole number"),
        ("a.npy a.npy --between 1 --times 0.5 -o out.tif", "not both"),
        ("a.npy a.npy --times 1.5 -o out.tif", "times 0 to 1"),
        ("a.npy a.npy --times nan -o out.tif", "finite"),
        ("a.npy a.npy --check", "at least three"),
        ("a.npy a.npy --axis 1 --between 1 -o out.tif", "for one stack"),
        ("a.npy a.npy --between 1 -o out.png", "cannot be the file"),
        ("a.npy a.npy --between 1 -o a.npy --overwrite", "replace an input"),
        ("a.npy a.npy --between 1 -o a.npy/out.tif", "Cannot write"),
        ("a.npy --between 1 -o out.tif", "single image"),
        ("a.npy none.npy --between 1 -o new/out.tif", "none.npy does not exist"),
        ("a.npy stack.npy --between 1 -o out", "differ in size"),
        ("a.npy inf.npy --between 1 -o out", "Frame 1 of the series holds infinite"),
        ("stack.npy --axis 3 --between 1 -o out", "axes are 0 (z), 1 (y), 2 (x)"),
        ("stack.npy --axis w --between 1 -o out", "a number from 0"),
        ("stack.npy --axis 0 --slice 0:1 --between 1 -o out", "along which"),
        ("stack.npy stack.npy --between 1 -o out.gif", "flat frames"),
        ("cut.mp4 --between 1 -o out.tif", "cannot be read as a movie"),
        (". --between 1 -o .", "differ in size"),
    ],
)
def test_a_refusal_names_its_cause_and_writes_nothing(run, faded, words, cause):
    np.save("a.npy", noise(8, 9))
    np.save("inf.npy", np.full((8, 9), np.inf))
    np.save("stack.npy", noise(5, 8, 9))
    Path("cut.mp4").write_bytes(b"\0\0\0\x20ftypisom")
    before = sorted(os.listdir())
    assert cause in run(words, status=2)
    assert sorted(os.listdir()) == before and not faded
