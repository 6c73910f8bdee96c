"""The memory limit of a process inside nested control groups."""

import pytest

from fem_transport._fem.memory import memory_limit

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
