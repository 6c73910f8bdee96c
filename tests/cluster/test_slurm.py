"""The manual's job script, on a real Slurm of two nodes. `make test-cluster` runs this."""

import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pytest
import tifffile
from helpers import ENVIRONMENT, ROOT, bump

import fem_transport as ft

pytestmark = pytest.mark.slurm

(JOB_SCRIPT,) = re.findall(
    r"(?s)```sh\n(#!/bin/bash.*?)```", (ROOT / "docs/clusters.md").read_text()
)
SMALL = "geodesic", "a.tif", "b.tif", "--steps", "2", "--start", "blend"
# This stands in for the command. On a job's first attempt the solve waits for a signal, as a long
# one would be found at work. Each rank leaves its node's name and its process's number.
LONG_RUN = f"""#!{sys.executable}
import os, pathlib, sys, time
from fem_transport._cli.main import main
from fem_transport._tasks.supervisor import Supervisor

def report(self, row, real=Supervisor.report):
    real(self, row)
    if row.level > 0 and "SLURM_RESTART_COUNT" not in os.environ:
        pathlib.Path(f"{{os.environ['SLURMD_NODENAME']}}.{{os.getpid()}}.waits").touch()
        while not self.signal:
            time.sleep(0.1)

Supervisor.report = report
sys.exit(main())
"""
SLOW_COMPILER = """#!/bin/bash
touch compiling
until [ -e signalled ]; do sleep 0.1; done
exec cc "$@"
"""


def until(condition, seconds=240):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, [file.read_text() for file in Path().glob("*.out")]
        time.sleep(0.5)
    return found


class Slurm:
    def __init__(self, process, variables):
        spaces = f"/proc/{process}/ns"
        self._enter = "nsenter", f"--net={spaces}/net", f"--pid={spaces}/pid_for_children"
        self._variables = variables

    def __call__(self, *words, check=True, **variables):
        done = subprocess.run(
            [*self._enter, *words],
            env=self._variables | variables,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            timeout=300,
        )
        assert not (check and done.returncode), done.stderr
        return done

    def submit(self, long_run=True, **variables):
        """Submit the manual's script with two ranks on each node, and return the job's number."""
        Path("job.sh").write_text(JOB_SCRIPT)
        if long_run:
            variables["PATH"] = f"{program('fem-transport', LONG_RUN).parent}:{ENVIRONMENT['PATH']}"
        words = "sbatch", "--parsable", "--ntasks-per-node=2", "job.sh"
        job = self(*words, **variables).stdout.strip()
        if long_run:
            until(lambda: len(list(Path().glob("*.waits"))) == 4)
        return job

    def facts(self, job):
        return dict(re.findall(r"(\w+)=(\S+)", self("scontrol", "show", "job", job).stdout))

    def ended(self, job):
        """Wait for the end of a job, and return its state, its number of restarts and its log."""
        until(lambda: self.facts(job)["JobState"] in ("COMPLETED", "FAILED", "CANCELLED"))
        facts = self.facts(job)
        return facts["JobState"], int(facts["Restarts"]), Path(f"slurm-{job}.out").read_text()


def program(name, text):
    (file := Path(name).absolute()).write_text(text)
    file.chmod(0o755)
    return file


@pytest.fixture(scope="module")
def slurm():
    variables = ENVIRONMENT | {"PATH": f"{ENVIRONMENT['PATH']}:/usr/sbin:/sbin"}
    found = all(shutil.which(name, path=variables["PATH"]) for name in ("slurmd", "munged", "ip"))
    assert found and os.geteuid() == 0, "This needs root and Slurm: see docs/clusters.md."
    # MUNGE refuses pytest's folders, which only their owner may enter.
    with tempfile.TemporaryDirectory() as state:
        os.chmod(state, 0o755)
        variables["SLURM_CONF"] = f"{state}/slurm.conf"
        apart = "unshare", "--net", "--pid", "--mount-proc", "--kill-child"
        words = *apart, "sh", Path(__file__).with_name("slurm.sh")
        with subprocess.Popen(words, cwd=state, env=variables, stdout=subprocess.PIPE) as daemons:
            try:
                assert daemons.stdout.readline() == b"started\n"
                run = Slurm(daemons.pid, variables)
                until(lambda: run("sinfo", "-ho", "%D %T", check=False).stdout == "2 idle\n", 60)
                yield run
            finally:
                daemons.kill()
                daemons.stdout.read()  # The pipe closes when the namespace has ended.


@pytest.fixture(autouse=True)
def _in_a_folder_with_inputs(slurm, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, centre in ("a", 0.4), ("b", 0.6):
        tifffile.imwrite(f"{name}.tif", bump((25, 25), centre, 0.3).astype(np.float32))
    ft.geodesic("a.tif", "b.tif", steps=2, quiet=True)  # The ranks then find their kernels.
    yield
    slurm("scancel", "--me")


def test_two_ranks_on_each_node_divide_one_mesh(slurm):
    source = """if 1:
        from mpi4py import MPI
        import fem_transport as ft
        assert MPI.COMM_WORLD.Split_type(MPI.COMM_TYPE_SHARED).size == 2
        ft.geodesic("a.tif", "b.tif", steps=2, time_groups=1, output="morph")
    """
    slurm("srun", "--mpi=pmi2", "-K", "-N2", "--ntasks-per-node=2", sys.executable, "-c", source)
    summary = json.loads(Path("morph/summary.json").read_text())
    assert (summary["ranks"], summary["time_groups"], summary["converged"]) == (4, 1, True)


def test_the_time_limit_queues_the_job_again_and_the_result_is_the_same(slurm):
    assert slurm.ended(slurm.submit(long_run=False))[:2] == ("COMPLETED", 0)
    os.rename("morph", "uninterrupted")
    job = slurm.submit()
    assert sorted(file.name[:2] for file in Path().glob("*.waits")) == ["n1", "n1", "n2", "n2"]
    slurm("scontrol", "update", f"job={job}", "TimeLimit=2")
    state, restarts, log = slurm.ended(job)
    assert state == "COMPLETED" and restarts > 0, log
    assert log.index("Stopped by SIGTERM") < log.index("Resuming from morph/checkpoint.npz")
    resumed, whole = ft.load("morph"), ft.load("uninterrupted")
    assert resumed.distance == pytest.approx(whole.distance, rel=0.02)
    assert resumed.images == pytest.approx(whole.images, abs=0.05)


def test_a_cancelled_job_leaves_a_checkpoint_and_stays_cancelled(slurm):
    slurm("scancel", job := slurm.submit())
    state, restarts, log = slurm.ended(job)
    assert (state, restarts) == ("CANCELLED", 0) and "Stopped by SIGTERM" in log, log
    assert os.listdir("morph") == ["checkpoint.npz"]


def test_a_rank_that_dies_ends_the_job(slurm):
    job = slurm.submit()
    slurm("sh", "-c", f"kill -KILL {next(Path().glob('n2.*.waits')).name.split('.')[1]}")
    assert slurm.ended(job)[:2] == ("FAILED", 0)


def test_an_error_of_mpi_on_one_rank_ends_the_job_without_slurms_help(slurm):
    source = """if 1:
        import sys
        from mpi4py import MPI
        from fem_transport._cli.main import main
        from fem_transport._tasks.job import Job
        if MPI.COMM_WORLD.rank == 3:
            Job.__init__ = lambda *_: MPI.COMM_WORLD.send(0, 99)
        sys.exit(main())
    """
    words = "srun", "--mpi=pmi2", "-N2", "-n4", sys.executable, "-c", source, *SMALL, "-o", "morph"
    done = slurm(*words, check=False)
    assert done.returncode != 0 and "rank 3 failed" in done.stderr


@pytest.mark.parametrize("kind", ["none", "pmix"])
def test_a_launcher_of_the_wrong_kind_gets_the_warning(kind, slurm):
    each = f"fem-transport {' '.join(SMALL)} -o morph$SLURM_PROCID"
    done = slurm("srun", f"--mpi={kind}", "-N2", "-n2", "sh", "-c", each)
    assert done.stderr.count("2 processes were launched, but MPI has not joined them") == 2


def test_a_signal_during_compilation_is_a_signal(slurm, tmp_path):
    variables = {"CC": str(program("slow-cc", SLOW_COMPILER)), "FEM_TRANSPORT_CACHE": "cache"}
    job = slurm.submit(long_run=False, **variables)
    until(Path("compiling").exists)
    slurm("scancel", "--signal=TERM", job)
    Path("signalled").touch()
    log = slurm.ended(job)[2]
    assert "Stopped by SIGTERM" in log and "exit code 143" in log and "compiler" not in log, log


def test_a_task_has_as_many_threads_as_cores(slurm):
    source = "from fem_transport._fem.threads import thread_count; print(thread_count())"
    assert slurm("srun", "-n1", "-c1", sys.executable, "-c", source).stdout == "1\n"
