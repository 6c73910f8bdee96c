"""What the environment says of the program that started this one: mpiexec, srun or the like."""

import fcntl
import functools
import hashlib
import os
import stat
import sys
import tempfile
from contextlib import suppress
from importlib.metadata import distributions
from pathlib import Path
from typing import TYPE_CHECKING

from fem_transport._errors import InputError, warn

if TYPE_CHECKING:
    from mpi4py import MPI

# An mpiexec inside a Slurm job sets both its own and Slurm's, so Slurm's comes last. SLURM_NTASKS
# is no sign of a launcher: a batch script has it too.
_SIZES = (
    *("PMI_SIZE", "OMPI_COMM_WORLD_SIZE", "MV2_COMM_WORLD_SIZE", "PALS_LOCAL_SIZE"),
    *("JSM_NAMESPACE_SIZE", "FLUX_JOB_SIZE", "SLURM_STEP_NUM_TASKS"),
)
_ADVICE = (
    "The launcher does not match the MPI library. To run them as one, use the mpiexec that came "
    "with the library, or srun --mpi=pmi2 for MPICH and srun --mpi=pmix for Open MPI."
)


def launched_copies() -> int:
    """Count the processes that the launcher has started. Without a launcher there is one."""
    size = next((os.environ[name] for name in _SIZES if name in os.environ), "")
    return int(size) if size.isdecimal() else 1


def drop_unusable_launcher() -> None:
    """Hide a launcher that MPI cannot reach, so that MPI starts alone and does not abort."""
    if "PMI_FD" in os.environ and not _is_socket(os.environ["PMI_FD"]):
        del os.environ["PMI_FD"]  # This happens in a program that a rank has started.
    if "PMIX_NAMESPACE" in os.environ and _has_packaged_mpich():
        del os.environ["PMIX_NAMESPACE"]  # That MPICH is built without PMIx.


def check_launch(comm: "MPI.Comm", output: str | os.PathLike[str] | None = None) -> None:
    """Warn if MPI has not joined the launcher's processes, and refuse if they share an `output`.

    It is no error in itself, as each of them may have been given a problem of its own.
    """
    from mpi4py import MPI

    copies = launched_copies()
    if comm != MPI.COMM_WORLD or comm.size > 1 or copies < 2 or _is_child_of_a_rank():
        return
    found = f"{copies} processes were launched, but MPI has not joined them, so each runs alone"
    try:
        if isinstance(output, str | os.PathLike):
            _lock(os.path.realpath(output))
    except BlockingIOError:
        raise InputError(f"{found}, and another is writing {output}. {_ADVICE}") from None
    except OSError:
        pass  # the warning has to do
    warn(f"{found}. {_ADVICE}", RuntimeWarning)


@functools.cache
def _lock(path: str) -> None:
    """Held against the other processes of this machine, until this one ends."""
    name = f"fem-transport-{hashlib.sha256(os.fsencode(path)).hexdigest()[:16]}.lock"
    file = os.open(Path(tempfile.gettempdir(), name), os.O_WRONLY | os.O_CREAT, 0o600)
    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError:
        os.close(file)
        raise


def _has_packaged_mpich() -> bool:
    """Tell whether MPICH comes from pip or conda.

    Conda's "external" builds stand for the site's own.
    """
    records = Path(sys.prefix, "conda-meta").glob("mpich-[0-9]*.json")
    return any(distributions(name="mpich")) or any("external" not in file.name for file in records)


def _is_socket(descriptor: str) -> bool:
    with suppress(OSError, ValueError):
        return stat.S_ISSOCK(os.fstat(int(descriptor)).st_mode)
    return False


def _is_child_of_a_rank() -> bool:
    """Tell whether the launcher's variables are only inherited from a program that uses MPI."""
    own = {os.fsencode(f"{name}={os.environ[name]}") for name in _SIZES if name in os.environ}
    process = Path(f"/proc/{os.getppid()}")
    with suppress(OSError):
        while own <= set((process / "environ").read_bytes().split(b"\0")):
            if b"/libmpi" in (process / "maps").read_bytes():
                return True
            parent = (process / "stat").read_bytes().rpartition(b")")[2].split()[1]
            process = process.with_name(parent.decode())
    return False
