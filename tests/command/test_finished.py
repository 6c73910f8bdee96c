"""`--resume` takes a finished result, if it is that of the same computation."""

import json

import numpy as np
import pytest
from helpers import script

import fem_transport as ft
from fem_transport._cli.main import main
from fem_transport._tasks.solve_job import SolveJob

SMALL = {"steps": 2, "size": 7, "quiet": True}
CALLS = {
    "geodesic": lambda images, **more: ft.geodesic(*images, **SMALL, **more).images,
    "barycentre": lambda images, **more: ft.barycentre(images, [3, 1], **SMALL, **more).image,
    "distances": lambda images, **more: ft.distances(images, **SMALL, **more),
}


@pytest.mark.parametrize("task", CALLS)
def test_only_the_same_run_takes_the_result(task, pair, tmp_path, monkeypatch, capsys):
    call, out = CALLS[task], tmp_path / "out"
    first = call(pair, output=out, resume=True)
    monkeypatch.delattr(SolveJob, "solve")
    assert np.array_equal(call(pair, output=out, resume=True), first)
    words = [task, *map(str, pair), "-o", str(out), "--steps", "2", "--size", "7", "--resume"]
    assert main(words + ["--weights", "3", "1"] * (task == "barycentre")) == 0
    assert "finished" in capsys.readouterr().err
    with pytest.raises(ft.InputError, match=r"delta = 0\.1, not 0\.2"):
        call(pair, output=out, resume=True, delta=0.2)
    with pytest.raises(ft.InputError, match="other inputs"):
        call(pair[::-1], output=out, resume=True)
    with pytest.raises(ft.InputError, match=f"task = {task}"):
        CALLS["distances" if task == "geodesic" else "geodesic"](pair, output=out, resume=True)

    summary = json.loads((out / "summary.json").read_text())
    del summary["identity"]
    (out / "summary.json").write_text(json.dumps(summary))
    with pytest.raises(ft.InputError, match="overwrite=True"):
        call(pair if task == "distances" else pair[::-1], output=out, resume=True)
    if task != "distances":
        assert np.array_equal(call(pair, output=out, resume=True), first)


def test_all_ranks_get_the_finished_result(pair, tmp_path):
    script(
        f"""
        import numpy as np, fem_transport as ft
        call = dict(a="{pair[0]}", b="{pair[1]}", output="{tmp_path}/out", resume=True, **{SMALL})
        first, again = ft.geodesic(**call), ft.geodesic(**call)
        assert abs(first.images - again.images).max() < 1e-5 and first.energy == again.energy
        assert first.displacements.flags.writeable and again.displacements.flags.writeable
        again.save("{tmp_path}/copy")
        assert ft.load("{tmp_path}/copy").energy == first.energy
        """,
        ranks=2,
    )
