"""A run that has replaced its own start is recognised when it is repeated."""

import numpy as np
import pytest
from helpers import bump

import fem_transport as ft

A, B = (bump((9, 9), centre, 0.35) for centre in (0.45, 0.55))
CALLS = {
    "grid": lambda **more: ft.geodesic(A, B, polish="off", **more),
    "particles": lambda **more: ft.geodesic(A, B, method="material", **more),
    "barycentre": lambda **more: ft.barycentre([A, B], method="material", **more),
}


@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
def test_a_run_from_its_own_folder_is_finished_once(call, tmp_path):
    options = {"steps": 2, "quiet": True, "output": tmp_path, "resume": True}
    first = call(**options)
    with pytest.raises(ft.InputError, match="start"):
        call(start=tmp_path, **options)
    options["gamma"] = 0.003
    refined = call(start=tmp_path, overwrite=True, **options)
    summary = (tmp_path / "summary.json").read_text()
    for start in (tmp_path, refined, first):
        assert np.array_equal(call(start=start, **options).images, refined.images)
    assert (tmp_path / "summary.json").read_text() == summary
    with pytest.raises(ft.InputError, match="gamma"):
        call(start=tmp_path, **options | {"gamma": 0.001})
