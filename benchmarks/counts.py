"""Count what the heaviest rank does in the polish of the photographs: counts.py SIZE.

Counts need no idle cores, so this can run on more ranks than the machine has.
"""

import json
import resource
import sys
import tempfile

from mpi4py import MPI

import numpy as np
from cases import portraits
from petsc4py import PETSc

from fem_transport._cli.main import main
from fem_transport._solvers.quasi_newton import QuasiNewton

comm, sweep, last = MPI.COMM_WORLD, QuasiNewton.sweep, {}


def counted_sweep(self, gains, tol):
    """Count each sweep on a stage of its own. The last one is on the finest mesh."""
    before, stage = len(gains), PETSc.Log.Stage(f"Sweep {self._energy.mesh.cell_count}")
    with stage, (event := PETSc.Log.Event("Counted")):
        outcome = sweep(self, gains, tol)
    log, iterations = event.getPerfInfo(stage.id), len(gains) - before
    # PETSc counts a message at both its ends.
    sent = {"messages": log["numMessages"] / 2, "bytes": log["messageLength"] / 2}
    last.update({name: count / max(iterations, 1) for name, count in sent.items()})
    last["cells"] = len(self._energy.space.cells)
    return outcome


def peak_after(size: int) -> int:
    with tempfile.TemporaryDirectory() as folder:
        for name, image in zip("ab", portraits(), strict=True):
            np.save(f"{folder}/{name}.npy", image)
        words = f"geodesic {folder}/a.npy {folder}/b.npy -o {folder}/out --size {size} --quiet"
        words += " --delta 0.01 --scale 1 --start blend --max-sweeps 1"
        if status := main(comm.bcast(words).split()):
            sys.exit(status)
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024


QuasiNewton.sweep = counted_sweep
PETSc.Log.begin()
libraries = peak_after(9)
last["memory"] = peak_after(int(sys.argv[1])) - libraries
if ranks := comm.gather(last):
    print(json.dumps({name: max(rank[name] for rank in ranks) for name in last}))
