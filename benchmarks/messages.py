"""Count what the last rank does in a sweep on the finest level: messages.py SIZE GROUPS."""

import json
import sys
from collections import Counter

from mpi4py import MPI

from cases import portraits
from petsc4py import PETSc

import fem_transport as ft
from fem_transport._solvers.accelerated.sweeper import Accelerated
from fem_transport._solvers.alternating.assembly import Assembler
from fem_transport._solvers.time_groups import RankLayout

size, groups = map(int, sys.argv[1:])
running: Counter[str] = Counter()
total: Counter[str] = Counter()
assemble, trade, sweep = Assembler.assemble, RankLayout.trade, Accelerated.sweep


def counted_assemble(self, name, direction=None):
    assembled = assemble(self, name, direction)
    running["passes"] += 1
    running["reductions"] += len(assembled.scalars) > 0 and self.space.comm.size > 1
    return assembled


def counted_trade(self, moves, held, shape):
    for key, source, target in moves:
        if source == self.group != target:
            running.update(time_messages=1, time_bytes=held(key).nbytes)
    return trade(self, moves, held, shape)


def counted_sweep(self, descent):
    if self.level.space.domain.shape[0] < size:
        return sweep(self, descent)
    running.clear()
    with PETSc.Log.Stage("Counted"), PETSc.Log.Event("Counted"):
        sweep(self, descent)
    total.update(running, sweeps=1)


Assembler.assemble, RankLayout.trade, Accelerated.sweep = (
    counted_assemble,
    counted_trade,
    counted_sweep,
)
PETSc.Log.begin()
on_grid = {"polish": "off", "start": "blend", "time_groups": groups, "quiet": True}
ft.geodesic(*portraits(), size=size, delta=0.01, scale=1, **on_grid)
log = PETSc.Log.Event("Counted").getPerfInfo(PETSc.Log.Stage("Counted").id)
# PETSc counts a message at both its ends.
total.update(
    space_messages=log["numMessages"] / 2,
    space_bytes=log["messageLength"] / 2,
    reductions=log["numReductions"],
)
if MPI.COMM_WORLD.rank == MPI.COMM_WORLD.size - 1:
    print(json.dumps({name: round(count / total["sweeps"]) for name, count in total.items()}))
