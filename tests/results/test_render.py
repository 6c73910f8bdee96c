"""Frames at the inputs' own size, from a solve on a smaller grid."""

import numpy as np
import pytest
from helpers import bump, correlation, solve
from PIL import Image
from scipy.ndimage import gaussian_filter

import fem_transport as ft

SMALL = {"size": 16, "steps": 2, "delta": 0.01, "boundary": "periodic", "method": "material"}


def textured(shape, shift):
    """Bytes of a fine texture on a broad bump, moved round a torus along the second axis."""
    noise = gaussian_filter(np.random.default_rng(0).normal(size=shape), 1, mode="wrap")
    picture = 0.2 + 0.5 * bump(shape, 0.4, 0.35, periodic=True) + 0.15 * noise / abs(noise).max()
    return np.roll(np.rint(255 * picture).astype(np.uint8), shift, axis=1)


def detail(image):
    return image - gaussian_filter(image, 2, mode="wrap")


A, MIDDLE, B = (textured((64, 64), shift) for shift in (0, 4, 8))


@pytest.mark.parametrize("more", [{}, {"method": "accelerated", "polish": "off"}], ids=str)
def test_a_texture_stays_sharp_and_moves_with_the_flow(more):
    path = solve(A, B, **SMALL | more)
    assert np.array_equal([path.render(0), path.render(1)], np.divide([A, B], 255))
    middle, true = path.render(0.5), MIDDLE / 255
    assert np.linalg.norm(np.gradient(middle)) > 0.85 * np.linalg.norm(np.gradient(true))
    assert correlation(detail(middle), detail(true)) > 0.9
    assert path.at(0.5).shape == (16, 16) and path.render(0.5, size=40).shape == (40, 40)


@pytest.mark.parametrize("invert", [False, True])
def test_a_folder_draws_colour_frames_after_its_inputs_have_gone(invert, cli, tmp_path):
    files = [tmp_path / "a.png", tmp_path / "b.png"]
    ends = [np.stack([grey, grey // 2, grey + 20], axis=-1)[:48] for grey in (A, B)]
    for file, end in zip(files, ends, strict=True):
        Image.fromarray(end).save(file)
    path = solve(*files, output=tmp_path / "out", invert=invert, **SMALL | {"boundary": "slip"})
    for file in files:
        file.unlink()
    assert ft.load(tmp_path / "out").render(0.3) == pytest.approx(path.render(0.3), abs=1e-6)
    cli("frames", tmp_path / "out", "--size", "full", "--count", 3, "-o", tmp_path / "frames")
    frames = [np.asarray(Image.open(file)) for file in sorted((tmp_path / "frames").iterdir())]
    shown = np.subtract(255, ends) if invert else ends  # A result shows the mass.
    assert np.array_equal(frames[::2], shown)
    assert frames[1].mean() == pytest.approx(shown[0].mean(), rel=0.03)


def test_a_volume():
    a, true, b = (textured((24, 24, 24), shift) / 255 for shift in (0, 2, 4))
    path = solve(a, b, **SMALL | {"size": 12})
    assert path.render(1) == pytest.approx(b, abs=1e-15)
    assert correlation(detail(path.render(0.5)), detail(true)) > 0.9


def test_a_barycentre_takes_its_detail_from_all_inputs():
    paths = ft.barycentre([A, B], quiet=True, **SMALL).paths
    assert np.array_equal(paths[1].render(1), B / 255)
    assert np.array_equal(paths[0].render(0), paths[1].render(0))
    assert correlation(detail(paths[0].render(0)), detail(MIDDLE / 255)) > 0.9


def test_a_folder_without_its_originals_says_that_it_cannot_be_sharper(tmp_path):
    solve(A, B, output=tmp_path, **SMALL)
    (tmp_path / "originals.npz").write_bytes(b"PK")
    with pytest.raises(ft.InputError, match=r"originals\.npz is damaged"):
        ft.load(tmp_path)
    (tmp_path / "originals.npz").unlink()
    with pytest.warns(UserWarning, match="at its own size"):
        assert ft.load(tmp_path).render(0.5).shape == (16, 16)


@pytest.mark.parametrize("size", [1, 2.5, "large", 10**6, [3]])
def test_a_bad_size_is_refused(known, size):
    with pytest.raises(ft.InputError, match="size"):
        known.geodesic((9, 9)).render(0.5, size=size)


def test_a_mesh_has_no_pixels_to_draw(known):
    with pytest.raises(ft.InputError, match="mesh has no pixels"):
        known.geodesic(known.ring()).render(0.5)
