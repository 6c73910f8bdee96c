"""Shapes and process launchers that many tests share."""

import os
import subprocess
import sys
import textwrap
from pathlib import Path

import meshio
import numpy as np

import fem_transport as ft
from fem_transport._fem.domain import Grid

ROOT = Path(__file__).parent.parent
# A child must not take itself for a rank of the test process's own MPI job.
# Unbuffered, the ranks' lines would run into each other.
ENVIRONMENT = {**os.environ, "PYTHONPATH": f"{ROOT / 'tests'}:{ROOT}", "PYTHONUNBUFFERED": ""}


def bump(shape, centre, radius, periodic=False):
    """A smooth bump of peak one on a pixel grid."""
    x = np.moveaxis(np.indices(shape), 0, -1) / (max(shape) - (not periodic)) - centre
    if periodic:
        x -= np.round(x)
    r2 = (x**2).sum(-1) / radius**2
    return np.where(r2 < 1, np.exp(1 - 1 / np.maximum(1 - r2, 1e-12)), 0)


def grid_mesh(folder, side):
    """A mesh file that holds the grid of a square picture."""
    grid, file = Grid.of_pixels((side, side), False), folder / "grid.xdmf"
    points = np.pad(grid.coordinates(), ((0, 0), (0, 1)))
    meshio.write_points_cells(file, points, [("quad", grid.cell_nodes()[:, [0, 2, 3, 1]])])
    return file


def correlation(a, b):
    return np.corrcoef(a.ravel(), b.ravel())[0, 1]


def solve(a, b, **options):
    """A geodesic, without progress."""
    return ft.geodesic(a, b, quiet=True, **options)


def launch(*words, ranks=1, timeout=240, env=None):
    """Run this Python with the given arguments, under mpiexec if there are several ranks."""
    launcher = ["mpiexec", "-n", str(ranks)] if ranks > 1 else []
    return subprocess.run(
        [*launcher, sys.executable, *map(str, words)],
        capture_output=True,
        text=True,
        timeout=timeout,
        env=ENVIRONMENT | (env or {}),
    )


def command(*words, **options):
    """Run `fem-transport`."""
    return launch("-m", "fem_transport", *words, **options)


def script(source, **options):
    """Run Python source, which must succeed on every rank, and return what it prints."""
    done = launch("-m", "mpi4py", "-c", textwrap.dedent(source), **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout
