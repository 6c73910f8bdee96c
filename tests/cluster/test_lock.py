"""Two runs never write one output at the same time, and a killed run blocks nothing."""

import errno
import fcntl
import os
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from helpers import ROOT, launch

import fem_transport as ft
from fem_transport._cli.main import main
from fem_transport._io.lock import _lock_files, locked

HOLD = "from fem_transport._io.lock import locked\nwith locked('out.png'): input('held\\n')"
COMMANDS = [
    "geodesic a.npy a.npy -o",
    "barycentre a.npy a.npy -o",
    "distances a.npy a.npy -o",
    "register a.npy a.npy -o",
    "interpolate a.npy a.npy --between 1 -o",
    "frames result -o",
    "warp result a.npy -o",
    "view result --screenshot",
    "example -o",
]


@pytest.fixture(autouse=True)
def _in_a_folder_with_inputs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("a.npy", np.ones((3, 4)))
    shutil.copytree(ROOT / "tests/results/fixtures/geodesic", "result")


def is_locked(file):
    """Ask from another process, for the kind of lock that cluster file systems share."""
    ask = "import fcntl, sys; fcntl.lockf(open(sys.argv[1], 'r+'), fcntl.LOCK_EX | fcntl.LOCK_NB)"
    return "BlockingIOError" in launch("-c", ask, file).stderr


def test_every_writer_is_refused_until_the_holder_is_killed(capsys):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", HOLD], **pipes) as holder:
        assert holder.stdout.readline() == b"held\n"
        for words in COMMANDS:
            assert main([*words.split(), "out.png"]) == 2, words
            assert "Another run is writing out.png" in capsys.readouterr().err
        os.symlink(".", "alias")
        with pytest.raises(ft.InputError, match="Another run"):
            ft.load("result").save("alias/out.png", overwrite=True)
        assert main(["warp", "result", "a.npy", "-o", "other.png"]) == 0
        holder.kill()
    assert main(["warp", "result", "a.npy", "-o", "out.png"]) == 0
    assert sorted(os.listdir()) == ["a.npy", "alias", "other.png", "out.png", "result"]


def test_a_file_system_without_locks_still_keeps_this_machines_runs_apart(tmp_path, monkeypatch):
    def lockf(descriptor, operation, real=fcntl.lockf):
        if any(os.path.samestat(os.fstat(descriptor), f.stat()) for f in tmp_path.rglob(".*")):
            raise OSError(errno.ENOSYS, "Function not implemented")
        real(descriptor, operation)

    monkeypatch.setattr(fcntl, "lockf", lockf)
    with locked("result"), locked("result"):
        *_, on_this_machine = _lock_files(Path("result").resolve())
        assert is_locked(on_this_machine)
    assert not list(tmp_path.rglob(".*"))


def test_a_refused_thread_does_not_release_the_lock_that_other_nodes_see():
    with locked("out.png"), ThreadPoolExecutor() as pool:
        assert "Another run" in str(pool.submit(locked("out.png").__enter__).exception())
        (file,) = Path().glob(".*.lock")
        assert is_locked(file)
