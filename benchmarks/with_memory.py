"""Run the command, then print each rank's peak memory in GiB."""

import resource
import sys

from fem_transport._cli.main import main

if status := main():
    sys.exit(status)

from mpi4py import MPI

peaks = MPI.COMM_WORLD.gather(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20)
if peaks:
    print(peaks)
