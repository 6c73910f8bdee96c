"""Images match in any pose, and what only one of them shows does not pull."""

import nibabel
import numpy as np
import pytest
import SimpleITK as itk
from motions import PHOTO, Views, clouds, register, ripple

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")  # A good match must not warn.


def turned(degrees, zoom=1):
    cos, sin = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    return lambda x: x @ [[cos, sin], [-sin, cos]] / zoom


POSES = {
    "a quarter turn": turned(90),
    "an odd turn": turned(-137),
    "a half turn": turned(180),
    "twice as large": turned(0, 2),
    "half as large, and turned": turned(50, 0.5),
    "half in common": lambda x: x + np.array([0, 32]),
}


@pytest.mark.parametrize("pose", POSES)
def test_the_pose_is_found(pose):
    views = Views(PHOTO, origin=POSES[pose])
    assert views.miss(register(views.a, views.b)) < 0.4


def test_the_pose_is_found_across_modalities():
    views = Views(PHOTO, origin=lambda x: turned(110)(ripple(x)) + 6)
    assert views.miss(register(views.a, 1 - views.b)) < 0.5


def test_a_slab_is_found_in_its_volume():
    volume, points = clouds((40, 24, 24), grain=1.5), np.array([[2, 8, 9], [7, 15, 12]])
    found = register(volume[27:37], volume, spacing=(1, 1, 1))
    assert found.warp(points) == pytest.approx(points + np.array([27, 0, 0]), abs=0.2)


@pytest.mark.parametrize("padding", [-3024, 0], ids=["a marker", "a frame"])
def test_a_scanners_padding_does_not_pull(padding):
    views = Views(100 + 80 * clouds((90, 90)), origin=lambda x: x + np.array([5, -7]))
    in_b, in_a = (np.linalg.norm(x, axis=-1) < 31 for x in (views.pixels, views.origins))
    found = register(*(np.where(in_b, x, padding) for x in (views.a, views.b)))
    assert views.miss(found, in_a & in_b) < 0.2


def test_thick_pixels_are_turned_in_the_world():
    views = Views(clouds((90, 90)), origin=turned(90))  # It is smooth, so half the rows suffice.
    found = register(views.a[::2], views.b[::2], spacing=(2, 1))
    start, end = ((x[20:44:4, 20:44:4] + 31.5) / (2, 1) for x in (views.origins, views.pixels))
    assert found.warp(start.reshape(-1, 2)) == pytest.approx(end.reshape(-1, 2), abs=0.4)


def test_arrays_with_a_spacing_and_both_libraries_images_give_one_map():
    views, spacing = Views(clouds((30, 36, 36)), (14, 22, 24)), (2.5, 1, 1.2)
    arrays, points = (views.a, views.b), np.array([[5.0, 9, 10], [8, 14, 15]])
    landed = register(*arrays, spacing=spacing).warp(points)
    assert abs(landed - register(*arrays).warp(points)).max() > 0.01

    in_nibabel = (nibabel.Nifti1Image(x, np.diag([*spacing, 1])) for x in arrays)
    assert register(*in_nibabel).warp(points) == pytest.approx(landed, abs=0.005)
    in_itk = [itk.GetImageFromArray(x) for x in arrays]
    for image in in_itk:
        image.SetSpacing(spacing[::-1])
    assert register(*in_itk).warp(points) == pytest.approx(landed, abs=0.005)
