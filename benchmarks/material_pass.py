"""Print the cost of the material energy and its gradient, in ns a pixel: material_pass.py SIDE."""

import json
import sys

from mpi4py import MPI  # noqa: F401

from cases import MODEL, timed
from material_size import inputs

import fem_transport as ft
from fem_transport._solvers.material.energy import PathEnergy

side, evaluate, times = int(sys.argv[1]), PathEnergy.__call__, {}


def counted(self, fields):
    outcome, seconds = timed(evaluate, self, fields)
    if self.level.blur == 0 and outcome[0] < float("inf"):  # A fold ends a pass early.
        times.setdefault(self.level.steps, {}).setdefault(self.mesh.cell_count, []).append(seconds)
    return outcome


PathEnergy.__call__ = counted
for steps in 1, 2, 4, 8, 16:
    ft.geodesic(*inputs(side, 2), **MODEL | {"method": "material", "steps": steps})
print(json.dumps({k: round(min(t[max(t)]) / side**2 * 1e9) for k, t in times.items()}))
