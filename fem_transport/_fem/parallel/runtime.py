"""Start MPI and PETSc in the one order that works. Importing this module starts nothing."""

import ctypes
import os
import platform
import resource
import signal
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING

from fem_transport._errors import InputError, flag
from fem_transport._fem.installation import check_dolfinx
from fem_transport._fem.parallel.launcher import drop_unusable_launcher, launched_copies
from fem_transport._fem.threads import bound_cores

if TYPE_CHECKING:
    from mpi4py import MPI


def tune_process() -> None:
    """Set up threads and memory for the command. This must run before NumPy loads."""
    # Our own threads follow OMP_NUM_THREADS only if it is the user who has set it.
    os.environ.setdefault("FEM_TRANSPORT_THREADS", os.environ.get("OMP_NUM_THREADS", ""))
    for name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(name, "1")
    with suppress(OSError, ValueError):  # Each large input keeps a temporary file open.
        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, min(hard, 2**16)), hard))
    if platform.libc_ver()[0] == "glibc":
        # Reuse the memory of temporary arrays, which would else be mapped afresh for every pass.
        m_trim_threshold, m_mmap_threshold = -1, -3
        ctypes.CDLL(None).mallopt(m_mmap_threshold, 32 << 20)
        ctypes.CDLL(None).mallopt(m_trim_threshold, 128 << 20)


def return_free_memory() -> None:
    """Give freed memory back to the system. Other threads allocate apart, and cannot reuse it."""
    if platform.libc_ver()[0] == "glibc":
        ctypes.CDLL(None).malloc_trim(0)


def launched_in_parallel() -> bool:
    """Tell whether a launcher started several copies of this process."""
    return launched_copies() > 1


def world() -> "MPI.Comm":
    """Start MPI, and return the communicator of all ranks."""
    if int(os.environ.get("MPI_LOCALNRANKS", 1)) > bound_cores():
        # Otherwise MPICH's waiting ranks keep the cores from those with work.
        os.environ.setdefault("MPIR_CVAR_CH4_PROGRESS_THROTTLE", "1")
    if "mpi4py.MPI" not in sys.modules:
        drop_unusable_launcher()
    from mpi4py import MPI

    return MPI.COMM_WORLD


def communicator(comm: "MPI.Comm | None") -> "MPI.Comm":
    """Get ready to compute, and return `comm`, or the communicator of all ranks if it is None."""
    check_dolfinx()
    everyone = world()
    from mpi4py import MPI

    # Importing DOLFINx lets PETSc take SIGTERM behind Python's back, and report it as a crash.
    if (handler := signal.getsignal(signal.SIGTERM)) is not None:
        with suppress(ValueError):  # Only the main thread may set handlers.
            signal.signal(signal.SIGTERM, handler)
    if comm is not None and (not isinstance(comm, MPI.Intracomm) or comm == MPI.COMM_NULL):
        raise TypeError(f"comm must be an mpi4py communicator that holds this rank, not {comm!r}.")
    return everyone if comm is None else comm


@contextmanager
def solver_stack(comm: "MPI.Comm", petsc_options: Mapping[str, object]) -> Iterator[None]:
    """Start PETSc. Within the block the options hold, and BLAS has one thread."""
    from mpi4py import MPI

    import petsc4py
    from threadpoolctl import threadpool_limits

    options = {name.lstrip("-"): value for name, value in petsc_options.items()}
    if "petsc4py.PETSc" not in sys.modules:
        # Starting PETSc is collective, and ranks outside `comm` may never come here.
        everyone = comm.size == MPI.COMM_WORLD.size
        petsc4py.init(_words(options), comm=MPI.COMM_WORLD if everyone else MPI.COMM_SELF)
        from petsc4py import PETSc

        # These stay, as -log_view is read at exit; the others must not reach a later call.
        options = {name: value for name, value in options.items() if not name.startswith("log_")}
        earlier = {}
    else:
        from petsc4py import PETSc

        earlier = {
            name: value for name, value in PETSc.Options().getAll().items() if name in options
        }
    check_scalars(PETSc.ScalarType)
    database = PETSc.Options()
    for name, value in options.items():
        database[name] = value
    try:
        with threadpool_limits(1):
            yield
    finally:
        for name in options:
            database.delValue(name)
        for name, value in earlier.items():
            database[name] = value


def check_scalars(scalar_type: type) -> None:
    """Refuse a build of PETSc whose numbers are not the doubles that the kernels work on."""
    import numpy

    if (dtype := numpy.dtype(scalar_type)) != numpy.float64:
        kind = "complex" if dtype.kind == "c" else "extended-precision"
        kind = "single-precision" if dtype == numpy.float32 else kind
        raise InputError(
            f"This PETSc is built for {kind} numbers ({dtype}), and fem-transport needs real ones "
            "in double precision. Install such a build, as conda's 'petsc=*=real*' is, or point "
            "PETSC_DIR and PETSC_ARCH to one."
        )


def check_indices(unknowns: int) -> None:
    """Refuse more unknowns than PETSc can number. It must have started."""
    import numpy
    from petsc4py import PETSc

    if unknowns > (most := numpy.iinfo(PETSc.IntType).max):
        raise InputError(
            f"The solve has {unknowns:,} unknowns, and this PETSc can number {most:,}. Lower "
            f"{flag('size')} or {flag('steps')}, or use a PETSc with 64-bit indices."
        )


def versions() -> dict[str, str]:
    """Return the versions of the libraries that decide a result."""
    import dolfinx
    import numpy
    from petsc4py import PETSc

    from fem_transport._version import VERSION

    return {
        "fem_transport": VERSION,
        "dolfinx": dolfinx.__version__,
        "petsc": ".".join(map(str, PETSc.Sys.getVersion())),
        "numpy": numpy.__version__,
        "python": sys.version.split()[0],
    }


def _words(options: Mapping[str, object]) -> list[str]:
    words = ["fem-transport", "-no_signal_handler"]
    for name, value in options.items():
        words += [f"-{name}"] if value is None else [f"-{name}", str(value)]
    return words
