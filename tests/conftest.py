import os
import sys
from pathlib import Path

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
