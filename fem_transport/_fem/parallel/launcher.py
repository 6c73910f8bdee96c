"""Learn from the environment which launcher started this process, such as mpiexec or srun.

Under a launcher Python runs this file when it starts (see setup.py), so it imports nothing of ours.
"""

import os
import stat
import sys
import warnings
from contextlib import suppress
from importlib.metadata import distributions
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from mpi4py import MPI

# These variables count the launched processes. An mpiexec inside a Slurm job sets both its own and
# Slurm's, so Slurm's comes last. SLURM_NTASKS is left out, because a batch script without a
# launcher has it too.
_SIZES = (
    *("PMI_SIZE", "OMPI_COMM_WORLD_SIZE", "MV2_COMM_WORLD_SIZE", "PALS_LOCAL_SIZE"),
    *("JSM_NAMESPACE_SIZE", "FLUX_JOB_SIZE", "SLURM_STEP_NUM_TASKS"),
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
        for name in "PMIX_NAMESPACE", "PMIX_RANK", "PMIX_VERSION":
            os.environ.pop(name, None)  # That MPICH is built without PMIx.


def choose_network() -> None:
    """Make pip's or conda's MPICH join nodes by libfabric, unless the user has chosen.

    Its default, UCX, loses messages when receives from any source can be answered both from this
    node and from another. PETSc posts such receives, and would wait for ever.
    """
    chosen = any(
        f"{each}_CH4_NETMOD" in os.environ for each in ("MPIR_CVAR", "MPIR_PARAM", "MPICH")
    )
    if chosen or not _spans_nodes() or not _has_packaged_mpich():
        return
    mpi = sys.modules.get("mpi4py.MPI")
    if mpi is None or not mpi.Is_initialized():
        os.environ["MPIR_CVAR_CH4_NETMOD"] = "ofi"
    elif mpi.COMM_WORLD.rank == 0:
        warnings.warn(
            "MPICH has started with UCX, which can hang on several nodes. Import fem_transport "
            "before mpi4py, or set MPIR_CVAR_CH4_NETMOD=ofi.",
            RuntimeWarning,
            stacklevel=2,
        )


def launch_fault(comm: "MPI.Comm") -> str:
    """Return a warning if MPI has not joined the launcher's processes, or else an empty text.

    That is no error in itself, since each of them may have been given a problem of its own.
    """
    from mpi4py import MPI

    copies = launched_copies()
    # A mesh has a duplicate of its communicator, so only COMM_SELF shows a wish to be alone.
    if comm == MPI.COMM_SELF or MPI.COMM_WORLD.size > 1 or copies < 2 or _is_child_of_a_rank():
        return ""
    return (
        f"{copies} processes were launched, but MPI has not joined them, so each runs alone. The "
        "launcher does not match the MPI library. To run them as one, use the mpiexec that came "
        "with the library, or srun --mpi=pmi2 for MPICH and srun --mpi=pmix for Open MPI."
    )


def _spans_nodes() -> bool:
    """Tell whether the ranks lie on several nodes. All of them find the same answer."""
    if (copies := launched_copies()) < 2:
        return False
    if os.environ.get("MPIR_CVAR_NUM_CLIQUES", "1") != "1":  # It divides one machine into nodes.
        return True
    if "MPI_LOCALNRANKS" in os.environ:
        return os.environ["MPI_LOCALNRANKS"] != str(copies)
    return os.environ.get("SLURM_STEP_NUM_NODES") != "1"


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


if __name__ == "start-up":
    choose_network()
