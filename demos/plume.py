"""What lies between two snapshots of a simulation?

A plume drifts past a cylinder in a channel of 200 m × 80 m. Plain DOLFINx solves on triangles

    Δψ = 0,    ∂c/∂t + v·∇c = κ Δc,    v = (∂ψ/∂y, −∂ψ/∂x).

The geodesic between the first and the last snapshot knows nothing of that flow. Its middle is
compared with the true snapshot, beside the mean of the two.
"""

import argparse
import json
from pathlib import Path

from mpi4py import MPI

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem, mesh
from dolfinx.fem.petsc import LinearProblem
from matplotlib.figure import Figure

import fem_transport as ft

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("--quick", action="store_true", help="solve a small version, in seconds")
parser.add_argument("-o", "--output", type=Path, default="out/plume", metavar="DIR")
args = parser.parse_args()
comm, n = MPI.COMM_WORLD, 8 if args.quick else 24  # The channel is n cells wide.

# Cut a square out of a lattice of triangles, and bend that hole into a disc of radius 10 m.
lattice = mesh.create_rectangle(MPI.COMM_SELF, [(-100, -40), (100, 40)], (5 * n // 2, n))
every = np.arange(lattice.topology.index_map(2).size_local, dtype=np.int32)
cells, points = mesh.entities_to_geometry(lattice, 2, every), lattice.geometry.x[:, :2]
cells = cells[abs(points[cells].mean(axis=1)).max(axis=1) > 10]
square, disc = abs(points).max(axis=1), np.linalg.norm(points, axis=1).clip(10)
points = points * (1 + np.interp(square, [10, 40], [1, 0]) * (square / disc - 1))[:, None]
used, cells = np.unique(cells, return_inverse=True)
mine = slice(None if comm.rank == 0 else 0)
element = ufl.Mesh(basix.ufl.element("P", "triangle", 1, shape=(2,)))
channel = mesh.create_mesh(comm, cells.reshape(-1, 3)[mine], element, points[used][mine])

# The stream function is that of a flow of 1 m/s at the outer walls, and zero on the cylinder.
V = fem.functionspace(channel, ("P", 1))
c, q = ufl.TrialFunction(V), ufl.TestFunction(V)
given, plume = fem.Function(V), fem.Function(V)
given.interpolate(lambda x: x[1] * (np.hypot(x[0], x[1]) > 11))
channel.topology.create_connectivity(1, 2)
walls = fem.locate_dofs_topological(V, 1, mesh.exterior_facet_indices(channel.topology))
direct = {"petsc_options_prefix": "plume_", "petsc_options": {"pc_type": "lu"}}
diffusion, bcs = ufl.inner(ufl.grad(c), ufl.grad(q)) * ufl.dx, [fem.dirichletbc(given, walls)]
psi = LinearProblem(diffusion, plume * q * ufl.dx, bcs=bcs, **direct).solve()

# Crank and Nicolson's scheme takes 40 steps of 1.5 s, with κ = 0.3 m²/s.
change = (psi.dx(1) * c.dx(0) - psi.dx(0) * c.dx(1)) * q * ufl.dx + 0.3 * diffusion
new, old = (c * q * ufl.dx + sign * 0.75 * change for sign in (1, -1))
drift, snapshots = LinearProblem(new, ufl.action(old, plume), **direct), []
plume.interpolate(lambda x: np.exp(-((x[0] + 35) ** 2 + (x[1] - 18) ** 2) / 12**2))
for step in range(41):
    if step % 20 == 0:
        snapshots.append(plume.copy())
    plume.x.array[:] = drift.solve().x.array
first, truth, last = snapshots

# The scheme undershoots a little. Like δ, γ is in the mesh's units, so it grows with the area.
options = {"steps": 4, "gamma": 1e-4 * 200**2, "boundary": "slip", "clip_negative": True}
options |= {"tol": 0.02} if args.quick else {}
path = ft.geodesic(first, last, output=args.output / "path", overwrite=True, **options)
mean = first.copy()
mean.x.array[:] = (first.x.array + last.x.array) / 2
guesses = {"geodesic": path.functions(time=0.5)["intensity"], "linear interpolation": mean}


def at_vertices(function):
    """The values of all ranks, with their x and y."""
    rows = np.column_stack([V.tabulate_dof_coordinates()[:, :2], function.x.array])
    rows = np.concatenate(comm.allgather(rows[: V.dofmap.index_map.size_local]))
    return rows[abs(path.points[:, None] - rows[:, :2]).sum(axis=-1).argmin(axis=1), 2]


shown = {"first": first, "truth": truth, "last": last} | guesses
shown = {name: at_vertices(function) for name, function in shown.items()}
size = np.linalg.norm(shown["truth"])
numbers = {
    name: {"error at the vertices": np.linalg.norm(shown[name] - shown["truth"]) / size}
    for name in guesses
}

if comm.rank == 0:
    figure = Figure(figsize=(10, 3.3), layout="constrained")
    blank = {"aspect": "equal", "xticks": [], "yticks": [], "facecolor": "steelblue"}
    grid = figure.subplots(2, 3, subplot_kw=blank | {"xlim": (-100, 100), "ylim": (-40, 40)})
    grey = {"cmap": "gray", "vmin": 0, "vmax": 1, "shading": "gouraud"}
    for axes, (name, values) in zip(grid.flat, shown.items(), strict=False):
        axes.tripcolor(*path.points.T, path.cells, values, **grey)
        axes.set_title(name, loc="left", size=10)
    grid[1, 2].triplot(*path.points.T, path.cells, color="white", linewidth=0.3)
    grid[1, 2].set_title("mesh", loc="left", size=10)
    figure.savefig(args.output / "figure.png", dpi=120)
    (args.output / "numbers.json").write_text(json.dumps(numbers, indent=2))
    print(json.dumps(numbers, indent=2))
