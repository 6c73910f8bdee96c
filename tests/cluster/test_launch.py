"""Launchers that do not match the MPI library, and ranks that fail together."""

import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from helpers import ENVIRONMENT, launch, script

from fem_transport import InputError, interpolate
from fem_transport._fem.parallel.launcher import _has_packaged_mpich
from fem_transport._fem.parallel.runtime import solver_stack
from fem_transport._tasks.job import sole_writer

SRUN = {"SLURM_NTASKS": "4", "SLURM_STEP_NUM_TASKS": "4", "SLURM_PROCID": "1"}
PMIX = {"PMIX_NAMESPACE": "slurm.pmix.1.0", "PMIX_RANK": "1", "PMIX_VERSION": "4.2"}
needs_mpich = pytest.mark.skipif(not _has_packaged_mpich(), reason="Open MPI goes by PMIx")
CHECK = (
    "import sys; from fem_transport._fem.parallel import launcher, runtime;"
    "sys.stderr.write(launcher.launch_fault(runtime.communicator(None)))"
)


@pytest.mark.parametrize(
    ("variables", "warns"),
    [
        (SRUN, True),
        pytest.param(SRUN | PMIX, True, marks=needs_mpich),
        ({"OMPI_COMM_WORLD_SIZE": "4"}, True),
        ({"SLURM_NTASKS": "4", "SLURM_PROCID": "0"}, False),  # a batch script
        (SRUN | {"PMI_SIZE": "1"}, False),  # mpiexec -n 1 in a job
    ],
)
def test_processes_that_mpi_has_not_joined_are_noticed(variables, warns):
    done = launch("-c", CHECK, env=variables)
    assert done.returncode == 0, done.stderr
    assert ("srun --mpi=pmi2" in done.stderr) == warns


def test_they_may_not_share_a_folder(tmp_path, monkeypatch):
    from mpi4py import MPI

    monkeypatch.setenv("SLURM_STEP_NUM_TASKS", "4")
    second = sole_writer(MPI.COMM_WORLD, tmp_path / "a")
    with (
        pytest.warns(RuntimeWarning, match="each runs alone"),
        sole_writer(MPI.COMM_WORLD, tmp_path / "a"),
        ThreadPoolExecutor() as pool,
        pytest.raises(InputError, match=r"Another run is writing.*srun --mpi=pmi2"),
    ):
        pool.submit(second.__enter__).result()


def test_a_shell_between_launcher_and_program_hides_nothing():
    words = ["sh", "-c", '"$@"; true', "sh", sys.executable, "-c", CHECK]
    done = subprocess.run(words, env=ENVIRONMENT | SRUN, capture_output=True, text=True)
    assert "each runs alone" in done.stderr


@needs_mpich
def test_a_program_that_a_rank_starts_runs_alone_in_silence():
    script(
        f"""
        import subprocess, sys
        from mpi4py import MPI
        done = subprocess.run([sys.executable, "-c", {CHECK!r}], capture_output=True)
        assert (done.returncode, done.stderr) == (0, b""), done
        """,
        ranks=2,
    )


def test_an_error_that_all_ranks_raise_does_not_abort():
    printed = script(
        """
        from mpi4py import MPI
        from fem_transport import SolverError
        from fem_transport._fem.parallel.collective import abort_on_failure, fail_together

        comm = MPI.COMM_WORLD
        fail_together(comm, None)
        try:
            with abort_on_failure(comm):
                fail_together(comm, "zero pivot" if comm.rank == 1 else None)
        except SolverError as error:
            print(error)
        """,
        ranks=2,
    )
    assert printed.count("zero pivot") == 2


@pytest.mark.parametrize(
    ("scalar", "name"), [("complex128", "complex"), ("float32", "single-precision")]
)
def test_a_petsc_of_other_numbers_is_refused_by_name(scalar, name, monkeypatch):
    from mpi4py import MPI

    with solver_stack(MPI.COMM_SELF, {}):
        monkeypatch.setattr("petsc4py.PETSc.ScalarType", getattr(np, scalar))
    with pytest.raises(InputError, match=f"PETSc is built for {name}"):
        interpolate([np.eye(3), np.eye(3)], between=1)
