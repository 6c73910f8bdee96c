"""Print the cost of one energy-and-gradient pass, in ns a cell, on a stored path."""

import sys
import timeit

from mpi4py import MPI

import fem_transport as ft
from fem_transport._fem.domain import Grid
from fem_transport._fem.parallel.space import Space
from fem_transport._model.problem import Problem
from fem_transport._solvers.alternating.assembly import Assembler

path = ft.load(sys.argv[1])
grid = Grid.of_pixels(path.images.shape[1:], periodic=False)
space = Space(grid, MPI.COMM_SELF)
first, last = path.images[[0, -1]].reshape(2, -1, 1)
assembler = Assembler(space, Problem(grid, first, (last,), (1.0,), 1), path.parameters)
before, after, u = (
    space.part(field.reshape(grid.node_count, -1))
    for field in (*path.images[3:5], path.displacements[3])
)
assembler.set_images(before, after)
assembler.set_displacement(u)
for name in ("deformation_gradient", "intensity_gradient"):
    seconds = min(timeit.repeat(lambda name=name: assembler.assemble(name), number=1, repeat=30))
    print(round(seconds / grid.cell_count * 1e9))
