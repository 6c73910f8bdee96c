"""Ranks, signals, resuming and memory, and what the real matching gives."""

import json
import os
import shutil
import signal
import warnings
from pathlib import Path

import numpy as np
import pytest
from helpers import bump, command, launch, script
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image
from scipy.ndimage import gaussian_filter

import fem_transport as ft
from fem_transport._results.storage import series
from fem_transport._results.storage.output_marks import is_marked
from fem_transport._tasks.interpolate import pair

NOISE = np.random.default_rng(0).random((7, 8, 9))

# The last rank signals itself in its second pair. Every round leaves a checkpoint.
SIGNALLING = """if 1:
    import itertools, os, sys, time
    from mpi4py import MPI
    from fem_transport._tasks.interpolate import pair
    from fem_transport._cli.main import main
    calls, real, comm = itertools.count(), pair.in_between, MPI.COMM_WORLD
    def in_between(*arguments, **options):
        if (next(calls), comm.rank) == (1, comm.size - 1):
            os.kill(os.getpid(), {signal})
        time.sleep(0.25)
        return real(*arguments, **options)
    pair.in_between = in_between
    sys.exit(main())
"""


def moving(times, shape=(33, 33)):
    """A bump that crosses a tenth of the picture in each unit of time."""
    rest = [0.5] * (len(shape) - 1)
    return np.array([bump(shape, (0.3 + 0.1 * time, *rest), 0.25) for time in times])


def error(found, truth):
    return np.sqrt(np.mean((found - truth) ** 2))


@pytest.mark.parametrize("shape", [(33,), (33, 33), (17, 17, 17)])
def test_a_bump_travels_in_hounsfield_units(shape):
    a, middle, b = np.rint(900 * moving([0, 0.5, 2], shape) - 1000).astype("i2")
    (found,) = ft.interpolate([a, b], times=[0.25])
    assert error(found * 1.0, middle) < 0.3 * error(0.75 * a + 0.25 * b, middle)


def test_a_bump_travels_in_colour_and_past_a_gap():
    a, middle, b = moving([0, 0.5, 1])[..., None] * [1, 0.2, 0.5]
    a[:, :3] = b[:, :3] = np.nan
    (found,) = ft.interpolate([a, b], times=[0.5])
    assert_array_equal(np.isnan(found), np.isnan(a))
    assert error(found[:, 3:], middle[:, 3:]) < 0.3 * error((a + b)[:, 3:] / 2, middle[:, 3:])


def test_label_maps_move_and_hold_only_their_values(run):
    def labels(t):
        rows, columns = np.indices((40, 48))
        growing = np.hypot(rows - 28, columns - 24) < 4 + 5 * t
        return (200 * (np.hypot(rows - 9, columns - 16 - 12 * t) < 6) + 7 * growing).astype("u1")

    for name, time in (("a.png", 0), ("b.png", 1)):
        image = Image.fromarray(labels(time))
        image.putpalette(np.random.default_rng(time).bytes(768))
        image.save(name)
    run("a.png b.png --labels --between 3 -o out")
    for index in range(5):
        found, truth = Image.open(f"out/frame_000{index}.png"), labels(index / 4)
        assert found.mode == "P" and set(np.unique(found)) == {0, 7, 200}
        assert (np.asarray(found) != truth).sum() < 0.15 * np.count_nonzero(truth)
    wide = 2**60 + np.repeat([[0, 1, 1, 5, 5, 5], [0, 0, 0, 1, 1, 5]], 4, axis=1)
    (middle,) = ft.interpolate(list(wide), times=[0.5], labels=True) - 2**60
    assert middle[2::4].tolist() == [0, 0, 1, 1, 5, 5]


def test_a_cut_is_announced_and_a_fast_pan_is_not():
    scene, other = gaussian_filter(np.random.default_rng(0).random((2, 64, 64)), (0, 1.5, 1.5))
    film = np.pad([scene[:40, :48], scene[6:46, 9:57], other[:40, :48]], [(0, 0), (6, 6), (0, 0)])
    for remedy, expected in (("fade", film[1:].mean(axis=0)), ("hold", film[1])):
        with pytest.warns(RuntimeWarning, match="The frames 1 and 2 have too little in common"):
            assert_allclose(ft.interpolate(film, between=1, cuts=remedy)[3], expected)
    with warnings.catch_warnings(action="error"):
        assert error(ft.interpolate(film[1:], between=1, cuts="morph")[1], expected) > 0.01
        assert_allclose(ft.interpolate([film[0], 0 * film[0]], between=1)[1], film[0] / 2)


def test_petsc_options_reach_the_matching(run):
    np.save("in.npy", moving([0, 1], (17, 17)))
    assert "newton" in run("in.npy --between 1 -o out.npy -deformation_snes_type newton", status=2)


def test_check_tells_that_it_helps(run):
    np.save("in.npy", moving(range(5)))
    *_, total, verdict = run("in.npy --check --quiet").splitlines()
    found = ft.interpolate(moving([0, 2, 4]), times=[0.5, 1.5])
    assert float(total.split()[1]) == pytest.approx(error(found, moving([1, 3])), rel=1e-3)
    assert "below a cross-fade's" in verdict


def test_every_rank_gets_what_one_alone_does():
    script(
        """
        import numpy as np, fem_transport as ft
        from helpers import bump
        from mpi4py import MPI
        frames = [bump((17, 17), (0.3 + 0.1 * i, 0.5), 0.3) for i in range(4)]
        alone = ft.interpolate(frames, between=2, comm=MPI.COMM_SELF)
        assert abs(ft.interpolate(frames, between=2) - alone).max() < 1e-12
        """,
        ranks=2,
    )


@pytest.mark.parametrize(
    ("number", "ranks", "resuming", "first"), [(signal.SIGTERM, 2, 1, 5), (signal.SIGKILL, 1, 2, 2)]
)
def test_a_stopped_run_resumes_on_other_ranks(tmp_path, number, ranks, resuming, first):
    np.save(tmp_path / "in.npy", frames := moving(np.arange(7) / 2, (17, 17)))
    words = "interpolate", tmp_path / "in.npy", "--between", 1, "-o", tmp_path / "out.npy"
    stopped = launch("-c", SIGNALLING.format(signal=int(number)), *words, ranks=ranks)
    assert not (tmp_path / "out.npy").exists()
    if number == signal.SIGTERM:
        assert (stopped.returncode, stopped.stderr.count("--resume")) == (143, 1)
    done = command(*words, "--resume", ranks=resuming)
    assert done.returncode == 0 and f"pair {first} of 6" in done.stderr, done.stderr
    assert_allclose(np.load(tmp_path / "out.npy"), ft.interpolate(frames, between=1), atol=1e-9)
    assert sorted(os.listdir(tmp_path)) == ["in.npy", "out.npy"]


def test_bad_input_is_refused_once_on_several_ranks(tmp_path):
    done = command("interpolate", tmp_path / "none.tif", "--check", ranks=2)
    assert (done.returncode, done.stderr.count("does not exist")) == (2, 1)


def test_only_the_same_run_resumes_and_no_pair_is_matched_twice(run, faded, monkeypatch):
    np.save("in.npy", NOISE)
    np.save("other.npy", NOISE[::-1])
    with monkeypatch.context() as patch:
        fade = pair.in_between
        patch.setattr(
            pair, "in_between", lambda *a, **k: signal.raise_signal(signal.SIGINT) or fade(*a, **k)
        )
        run("in.npy --check --between 1 -o out", status=130)
    assert "unfinished run" in run("in.npy --check --between 1 -o out", status=2)
    assert "between = 1, not 2" in run("in.npy --check --between 2 -o out --resume", status=2)
    assert "other inputs" in run("other.npy --check --between 1 -o out --resume", status=2)
    resumed = run("in.npy --check --between 1 -o out --resume --quiet")
    assert len(faded) == 3 + 6 and len(os.listdir("out")) == 13
    assert run("in.npy --check --quiet") in resumed


def test_a_checkpoint_of_format_1_resumes_and_its_identity_marks_the_output(run, faded):
    """The stored run had drawn a white frame for its first pair."""
    np.save("in.npy", np.arange(0, 180, 2, dtype="u1").reshape(3, 5, 6))
    stored = Path(__file__).parent / "fixtures/checkpoint-1"
    shutil.copytree(stored, "out.npy.fem-transport-partial")
    run("in.npy --between 1 -o out.npy --resume")
    assert np.load("out.npy")[:, 0, 0].tolist() == [0, 255, 60, 90, 120]
    identity = json.loads(np.load(stored / "checkpoint.npz")["header.json"])["identity"]
    assert is_marked(Path("out.npy"), [Path("out.npy")], identity)


@pytest.mark.parametrize("attributes", [True, False])
@pytest.mark.parametrize("output", ["out.tif", "out"])
def test_a_finished_output_is_kept(run, faded, monkeypatch, output, attributes):
    if not attributes:
        monkeypatch.delattr(os, "setxattr", raising=False)
    np.save("in.npy", NOISE)
    run(f"in.npy --between 2 -o {output} --resume")
    assert "finished" in run(f"in.npy --between 2 -o {output} --resume")
    assert "--overwrite" in run(f"in.npy --between 2 -o {output}", status=2)
    assert "--overwrite" in run(f"in.npy --between 1 -o {output} --resume", status=2)
    assert len(faded) == 6
    run(f"in.npy --between 1 -o {output} --overwrite")
    assert len(ft.interpolate(output, between=1)) == 25


def test_a_users_files_in_the_folder_stay(run, faded):
    np.save("in.npy", NOISE)
    os.mkdir("out")
    Path("out/notes.txt").touch()
    run("in.npy --between 1 -o out")
    Path("out/frame_0099.png").touch()
    assert "frame_0099.png" in run("in.npy --between 1 -o out --overwrite", status=2)
    assert len(os.listdir("out")) == 15


def test_a_full_disk_loses_neither_the_old_output_nor_the_new_frames(run, faded, monkeypatch):
    def full(file, *_):
        file.write_bytes(b"half")
        raise OSError(28, "No space left on device")

    np.save("in.npy", NOISE)
    Path("out.npy").write_bytes(b"old")
    with monkeypatch.context() as patch:
        patch.setattr(series, "write_picture", full)
        assert "out.npy: No space" in run("in.npy --between 1 -o out.npy --overwrite", status=2)
    assert Path("out.npy").read_bytes() == b"old"
    run("in.npy --between 1 -o out.npy --overwrite --resume")
    assert len(faded) == 6
    assert_allclose(np.load("out.npy")[1::2], (NOISE[1:] + NOISE[:-1]) / 2)


def test_memory_does_not_grow_with_the_series(tmp_path):
    """A series of 24 MiB passes through each format. Its frames are equal, so none is matched."""
    script(f"""
        import os, re, numpy as np, tifffile, fem_transport as ft
        from fem_transport._cli.main import main
        from fem_transport._io import large_arrays
        large_arrays._MOST_HELD = 2**20
        os.chdir({str(tmp_path)!r})
        def peak(count):
            pages = (np.ones((512, 512), "f4") for _ in range(count))
            tifffile.imwrite("0.tif", pages, shape=(count, 512, 512), dtype="f4", imagej=True,
                             metadata={{"axes": "TYX"}})
            times = ["--times", *map(str, np.arange(count - 1) + 0.5), str(count - 1)]
            names = "0.tif", "1.nii.gz", "2.tif", "3.npy", "4", "5.nii", "6.npy"
            for source, output in zip(names, names[1:]):
                assert not main(["interpolate", source, "-o", output, "--overwrite", *times])
            return int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]) / 1024
        short, long = peak(3), peak(24)
        assert long - short < 10, (short, long)
    """)
