"""1-D signals are solved as such."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from PIL import Image

import fem_transport as ft

A, B = (np.exp(-((np.arange(17) - centre) ** 2) / 8) for centre in (6, 10))
QUICK = {"steps": 2, "gamma": 1e-3, "quiet": True}


def test_the_energy_is_that_of_a_band_for_each_unit_of_its_width():
    # Particles would leave the plane of a band's rows, and find lower minima than a line has.
    options = QUICK | {"polish": "off", "start": "blend", "tol": 1e-6}
    band = ft.geodesic(np.tile(A, (5, 1)), np.tile(B, (5, 1)), boundary="slip", **options)
    line = ft.geodesic(A, B[None], **options)
    assert line.energy.total == pytest.approx(4 * band.energy.total, rel=1e-2)
    assert_allclose(line.images, band.images[:, 2], atol=1e-2)


@pytest.mark.parametrize("boundary", ["fixed", "free", "periodic"])
def test_a_peak_travels_and_only_fixed_ends_stay(boundary):
    path = ft.geodesic(A, B, boundary=boundary, **QUICK)
    assert path.at(0.5).argmax() == 8 and path.at(0.5).max() > 0.9
    assert path.warp(6) == pytest.approx(10, abs=0.5)
    assert path.displacements[:, [0, -1]].any() == (boundary != "fixed")


def test_a_folder_holds_signals_and_shows_curves(tmp_path):
    path = ft.geodesic(A, B, output=tmp_path / "out", **QUICK)
    again = ft.load(tmp_path / "out")
    assert (again.images.shape, again.displacements.shape) == ((3, 17), (2, 17, 1))
    assert again.at(0.3) == pytest.approx(path.at(0.3), abs=1e-12)
    assert again.warp(A > 0.9, labels=True).argmax() == 10
    with Image.open(tmp_path / "out/path.gif") as first:
        ink = np.asarray(first.convert("L")) < 100
    assert ink.any(axis=1).argmax() < 0.1 * len(ink)  # the top of the curve is at its peak
    assert ink[ink.any(axis=1).argmax()].argmax() / ink.shape[1] == pytest.approx(6 / 16, abs=0.03)


def test_a_strip_between_fixed_walls_gets_a_note(prepared):
    strips = A[None].repeat(2, 0), B[None].repeat(2, 0)
    assert "--boundary slip" in prepared(*strips, boundary="fixed").notes[0]
    assert not prepared(*strips, boundary="slip").notes
    assert not prepared(A, B, boundary="fixed").notes
