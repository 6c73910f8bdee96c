import os
import sys
from pathlib import Path

import pytest
from hypothesis import settings

# Tests spawn this environment's mpiexec and command, at times with more ranks than cores.
os.environ["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
os.environ.setdefault("MPIR_CVAR_CH4_PROGRESS_THROTTLE", "1")
# Open MPI refuses that, and refuses root, unless it is told otherwise.
os.environ.setdefault("PRTE_MCA_rmaps_default_mapping_policy", ":oversubscribe")
os.environ.setdefault("OMPI_ALLOW_RUN_AS_ROOT", "1")
os.environ.setdefault("OMPI_ALLOW_RUN_AS_ROOT_CONFIRM", "1")
os.environ.setdefault("OMPI_MCA_btl", "^tcp")  # That would warn on a machine without a network.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

settings.register_profile("seeded", derandomize=True, max_examples=25, deadline=None, database=None)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--last-bits", type=int, help="a seed, by which to change the solvers' images")


@pytest.fixture(autouse=True, scope="session")
def last_bits(request):
    """Round the images otherwise, in this process. Equal values stay equal, and zero stays zero."""
    if (seed := request.config.getoption("--last-bits")) is None:
        yield
        return
    import numpy as np  # It must not load BLAS before its threads are set above.

    from fem_transport._tasks.solve_job import SolveJob

    def changed(job, *arguments, **keywords):
        begin(job, *arguments, **keywords)
        job.images = job.images * (1 + 1e-15 * np.sin(1e6 * job.images + seed))

    begin = SolveJob.__init__
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(SolveJob, "__init__", changed)
        yield
