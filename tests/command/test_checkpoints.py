import json
import os
import shutil
import signal
import zipfile
from pathlib import Path

import numpy as np
import pytest
from helpers import command, launch, solve

import fem_transport as ft
from fem_transport._tasks import supervisor

FIXTURE = Path(__file__).parent / "fixtures" / "checkpoint-1"

# The last rank signals itself in a sweep of some level. The grid has the levels 0 and 1.
SIGNALLING = """if 1:
    import os, sys
    from mpi4py import MPI
    from fem_transport._tasks.supervisor import Supervisor
    from fem_transport._cli.main import main
    def report(self, row):
        is_last = MPI.COMM_WORLD.rank == MPI.COMM_WORLD.size - 1
        if is_last and (row.level, row.sweep) == ({level}, {sweep}):
            os.kill(os.getpid(), {signal})
    Supervisor.report = report
    sys.exit(main())
"""


def interrupt(monkeypatch, method="report", after=2):
    """Press Ctrl-C in a later call of one of the supervisor's methods."""
    calls = iter(range(1000))
    monkeypatch.setattr(
        supervisor.Supervisor,
        method,
        lambda *_: next(calls) == after and os.kill(os.getpid(), signal.SIGINT),
    )


@pytest.mark.parametrize(
    ("number", "level", "sweep", "ranks", "resuming"),
    [(signal.SIGTERM, 1, 3, 2, 3), (signal.SIGKILL, 3, 1, 1, 2)],
    ids=["on the grid", "in the polish"],
)
def test_a_stopped_run_resumes_on_other_ranks(
    number, level, sweep, ranks, resuming, pair, tmp_path
):
    words = "geodesic", *pair, "-o", tmp_path / "out", "--steps", 3
    stopped = launch(
        "-c", SIGNALLING.format(signal=int(number), level=level, sweep=sweep), *words, ranks=ranks
    )
    assert [file.name for file in (tmp_path / "out").iterdir()] == ["checkpoint.npz"]
    if number == signal.SIGTERM:
        assert stopped.returncode == 143
        assert stopped.stderr.count("--resume") == 1
    done = command(*words, "--resume", ranks=resuming)
    assert done.returncode == 0, done.stderr
    assert "start 1" not in done.stderr and (level == 1 or "level 1 " not in done.stderr)
    assert not (tmp_path / "out/checkpoint.npz").exists()
    assert ft.load(tmp_path / "out").distance == pytest.approx(
        solve(*pair, steps=3).distance, rel=0.02
    )


def test_resuming_refuses_another_computation_and_keeps_the_checkpoint(pair, tmp_path, monkeypatch):
    options = {"steps": 2, "output": tmp_path / "out"}
    interrupt(monkeypatch, "announce", after=0)
    with pytest.raises(KeyboardInterrupt):
        solve(*pair, **options)
    with pytest.raises(ValueError, match=r"delta = 0\.1, not 0\.2"):
        solve(*pair, resume=True, delta=0.2, **options)
    with pytest.raises(ValueError, match="other inputs"):
        solve(*pair[::-1], resume=True, **options)
    with pytest.raises(ValueError, match="resume=True"):
        solve(*pair, **options)
    assert solve(*pair, resume=True, **options).distance == pytest.approx(
        solve(*pair, steps=2).distance, rel=0.02
    )


@pytest.mark.parametrize(
    ("method", "compute"),
    [
        ("announce", lambda images, **more: ft.distances(images, **more)[0, 1]),
        ("report", lambda images, **more: ft.barycentre(images, **more).energy.total),
        (
            "report",
            lambda images, **more: ft.geodesic(*images, method="benamou-brenier", **more).distance,
        ),
    ],
)
def test_every_kind_of_run_resumes(method, compute, pair, tmp_path, monkeypatch):
    options = {"steps": 2, "size": 9, "quiet": True}
    whole = compute(pair, **options)
    interrupt(monkeypatch, method, after=1)
    with pytest.raises(KeyboardInterrupt):
        compute(pair, output=tmp_path / "out", **options)
    assert compute(pair, output=tmp_path / "out", resume=True, **options) == pytest.approx(
        whole, rel=0.02
    )


def test_a_full_disk_during_a_checkpoint_does_not_end_the_run(pair, tmp_path, monkeypatch):
    def full(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(supervisor, "write_checkpoint", full)
    with pytest.warns(RuntimeWarning, match="No space left") as caught:
        assert solve(*pair, steps=2, output=tmp_path / "out").converged
    assert len(caught) == 1


def test_a_checkpoint_of_format_1_resumes_and_a_cut_one_is_refused(tmp_path):
    a, b = np.full((5, 5), 0.25), np.full((5, 5), 1.0)
    shutil.copytree(FIXTURE, tmp_path / "out")
    path = solve(a, b, steps=2, tol=0.005, output=tmp_path / "out", resume=True)
    assert path.energy.total == pytest.approx(0.75**2 / 0.1)

    (tmp_path / "cut").mkdir()
    (tmp_path / "cut/checkpoint.npz").write_bytes((FIXTURE / "checkpoint.npz").read_bytes()[:500])
    with pytest.raises(ValueError, match="damaged"):
        solve(a, b, steps=2, output=tmp_path / "cut", resume=True)


RAMP = np.outer(np.hanning(9), np.hanning(9) * np.arange(9) / 4)


@pytest.mark.parametrize("version", [2, 3])
def test_a_released_checkpoint_goes_on_in_its_polish(version, tmp_path):
    shutil.copytree(FIXTURE.with_name(f"checkpoint-{version}"), tmp_path / "out")
    with zipfile.ZipFile(tmp_path / "out/checkpoint.npz") as archive:
        content = json.loads(archive.read("header.json"))
    assert content["format"] == version
    options = {"steps": 2, "delta": 0.01, "start": "blend", "resume": True}
    path = solve(RAMP.round(3), RAMP[:, ::-1].round(3), output=tmp_path / "out", **options)
    stored = [row["energy"] for row in content["solver"]["particles"]["history"]]
    energies = [row.energy for row in path.history]
    after = energies.index(stored[-1]) + 1
    assert energies[after - len(stored) : after] == stored
    # One sweep from the grid's path, or from rest, ends far higher.
    assert max(energies[after], path.energy.total) < 1.1 * stored[-1]


def test_distances_that_were_begun_on_the_grid_are_finished_there(monkeypatch):
    options = {"steps": 2, "delta": 0.01, "start": "blend", "quiet": True}
    images = RAMP, RAMP[:, ::-1]
    on_grid = ft.distances(images, polish="off", **options)[0, 1]
    stored = {"pairs": [[ft.geodesic(*images, polish="off", **options).distance, True]]}
    monkeypatch.setattr(supervisor.Supervisor, "stored_header", lambda _: stored)
    assert ft.distances(images, **options)[0, 1] == pytest.approx(on_grid, rel=1e-3)
