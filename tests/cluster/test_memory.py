"""The limits on memory, and the runs that they refuse."""

import resource

import numpy as np
import pytest

import fem_transport as ft
from fem_transport._fem import memory
from fem_transport._fem.memory import memory_limit
from fem_transport._io.inputs import load
from fem_transport._io.inputs.series import read_series
from fem_transport._options.inputs import InputOptions
from fem_transport._tasks import memory as estimates

V2 = "30 20 0:26 {} /sys/fs/cgroup rw shared:4 - cgroup2 cgroup2 rw"
V1 = "31 20 0:27 {} /sys/fs/cgroup/memory rw - cgroup cgroup rw,memory"


@pytest.mark.parametrize(
    ("mount", "group", "limits"),
    [
        (V2.format("/"), "0::/job/step/task", {"job/step/task": "max", "job": 5000, "other": 1}),
        (V2.format("/"), "0::/", {".": 5000}),
        (V1.format("/"), "5:cpu:/other\n4:memory:/job/step", {"job": 5000, "job/step": 9000}),
        (V1.format("/docker/1"), "4:memory:/docker/1/job", {".": 9000, "job": 5000}),
    ],
)
def test_the_lowest_limit_around_the_process_counts(tmp_path, mount, group, limits):
    name = "memory.max" if "cgroup2" in mount else "memory.limit_in_bytes"
    files = {f".{mount.split()[4]}/{folder}/{name}": limit for folder, limit in limits.items()}
    for file, text in (files | {"proc/self/mountinfo": mount, "proc/self/cgroup": group}).items():
        (tmp_path / file).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / file).write_text(f"{text}\n")
    assert memory_limit(tmp_path) == 5000


def test_without_control_groups_the_machine_sets_the_limit(tmp_path):
    assert memory_limit(tmp_path) >= memory_limit() > 2**20


@pytest.fixture
def gigabyte(monkeypatch):
    monkeypatch.setattr(memory, "memory_limit", lambda: 2**30)


@pytest.mark.usefixtures("gigabyte")
def test_frames_long_lists_and_every_ranks_copy_count():
    frames = np.zeros((2, 2000, 2000), "u1")
    with pytest.raises(ft.InputError, match=r"frames of 2000 × 2000 pixels needs about .* memory"):
        ft.interpolate(frames, between=1)
    small = read_series(frames[:, :800, :800], None, InputOptions())
    estimates.check_series(small, 3, 1, ranks=1)
    with pytest.raises(ft.InputError, match="fewer ranks"):
        estimates.check_series(small, 3, 1, ranks=8)
    with pytest.raises(ft.InputError, match=r"with 2001 images.*fewer images"):
        ft.distances([frames[0, :250, :250]] * 2000, against=[frames[0, :250, :250]], steps=2)


@pytest.mark.usefixtures("gigabyte")
def test_a_long_list_of_files_is_refused_before_it_is_read(tmp_path):
    np.save(tmp_path / "a.npy", np.zeros((500, 500)))
    with pytest.raises(ft.InputError, match="Reading 1008 images"):
        load.load_all([tmp_path / "a.npy"] * 8 + ["missing.npy"] * 1000, InputOptions())


@pytest.mark.parametrize(
    ("kind", "name"), [(resource.RLIMIT_AS, "-v"), (resource.RLIMIT_DATA, "-d")]
)
def test_a_limit_on_the_process_counts_what_it_holds_already(kind, name, monkeypatch):
    limits = {kind: (2**30, -1)}
    monkeypatch.setattr(resource, "getrlimit", lambda k: limits.get(k, (resource.RLIM_INFINITY,)))
    with pytest.raises(ft.InputError, match=f"1 GiB in one process, by ulimit {name}"):
        memory.require_memory(2**30 - 2**20, "It", "")


def test_more_unknowns_than_petsc_can_number_are_refused(monkeypatch):
    ft.interpolate([np.eye(3)] * 2, between=1)  # This starts PETSc.
    monkeypatch.setattr("petsc4py.PETSc.IntType", np.int8)
    with pytest.raises(ft.InputError, match="324 unknowns, and this PETSc can number 127"):
        ft.geodesic(np.eye(9), np.eye(9), steps=2)
