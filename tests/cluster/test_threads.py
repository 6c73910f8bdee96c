"""Threads keep within the cores that a job has been granted."""

import numpy as np
import pytest
import SimpleITK as sitk

import fem_transport as ft
from fem_transport._fem import threads

V2 = "30 20 0:26 / /sys/fs/cgroup rw - cgroup2 cgroup2 rw", "0::/job/task"
V1 = "31 20 0:27 / /sys/fs/cgroup rw - cgroup cgroup rw,cpu,cpuacct", "3:cpu,cpuacct:/job/task"
QUOTA, PERIOD = "cpu.cfs_quota_us", "cpu.cfs_period_us"


@pytest.fixture(autouse=True)
def _on_a_large_machine(monkeypatch):
    monkeypatch.setattr(threads, "bound_cores", lambda: 64)
    for name in "FEM_TRANSPORT_THREADS", "OMP_NUM_THREADS", "SLURM_CPUS_PER_TASK":
        monkeypatch.delenv(name, raising=False)


@pytest.mark.parametrize(
    ("system", "limits", "variables", "count"),
    [
        (V2, {"job/task/cpu.max": "max 100000"}, {}, 8),
        (V2, {"job/task/cpu.max": "500000 100000", "job/cpu.max": "250000 100000"}, {}, 3),
        (V1, {f"job/{QUOTA}": 2000, f"job/{PERIOD}": 1000, QUOTA: -1, PERIOD: 1000}, {}, 2),
        (V2, {"job/cpu.max": "400000 100000"}, {"SLURM_CPUS_PER_TASK": "1"}, 1),
        (V2, {}, {"SLURM_CPUS_PER_TASK": "1", "FEM_TRANSPORT_THREADS": "12"}, 12),
    ],
)
def test_the_lowest_grant_counts_unless_the_user_asks(
    system, limits, variables, count, tmp_path, monkeypatch
):
    files = {f"sys/fs/cgroup/{name}": limit for name, limit in limits.items()}
    files["proc/self/mountinfo"], files["proc/self/cgroup"] = system
    for file, text in files.items():
        (tmp_path / file).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / file).write_text(f"{text}\n")
    monkeypatch.setattr(threads, "_quota", lambda quota=threads._quota: quota(tmp_path))
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    assert threads.thread_count() == count


def test_itk_reads_with_our_threads_and_keeps_the_callers_setting(tmp_path, monkeypatch):
    def execute(reader, real=sitk.ImageFileReader.Execute):
        used.append(reader.GetNumberOfThreads())
        return real(reader)

    used, before = [], sitk.ProcessObject.GetGlobalDefaultNumberOfThreads()
    sitk.WriteImage(sitk.GetImageFromArray(np.eye(3)), tmp_path / "a.nrrd")
    monkeypatch.setattr(sitk.ImageFileReader, "Execute", execute)
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "1")
    ft.read_image(tmp_path / "a.nrrd")
    assert used == [1] and sitk.ProcessObject.GetGlobalDefaultNumberOfThreads() == before
