"""What was stored when triangles were cut into quadrilaterals still opens."""

import shutil
from pathlib import Path

from mpi4py import MPI

import pytest
from dolfinx import fem, mesh
from helpers import solve

import fem_transport as ft

FIXTURES = Path(__file__).parent / "fixtures"


def ramps():
    square = mesh.create_rectangle(MPI.COMM_WORLD, [(0, 0), (2, 2)], (2, 2))
    space = fem.functionspace(square, ("P", 1))
    a, b, x = fem.Function(space), fem.Function(space), space.tabulate_dof_coordinates().round(9)
    a.x.array[:], b.x.array[:] = 1 + x[:, 0], 3 - x[:, 0]
    return a, b


@pytest.mark.parametrize("name", ["split-result", "split-checkpoint"])
def test_a_run_on_split_triangles_is_taken_up(name, tmp_path):
    stored, (a, b) = ft.load(FIXTURES / "split-result"), ramps()
    options = {"steps": 2, "output": shutil.copytree(FIXTURES / name, tmp_path / name)}
    with pytest.raises(ft.InputError, match="other inputs"):
        solve(b, a, resume=True, **options)
    path = solve(a, b, resume=True, **options)
    assert path.cells.shape == stored.cells.shape == (24, 4)
    assert (path.parameters.delta, path.parameters.gamma) == (0.1, 0.01)
    assert path.energy.total == pytest.approx(stored.energy.total, rel=0.01)
    assert path.functions(2)["intensity"].x.array == pytest.approx(b.x.array)


def test_a_new_run_has_the_users_triangles_and_resumes_on_them(tmp_path):
    start = ft.load(FIXTURES / "split-result")
    for _ in range(2):
        path = solve(*ramps(), steps=2, start=start, output=tmp_path, resume=True)
        assert (path.points.shape, path.cells.shape, path.images.shape) == ((9, 2), (8, 3), (3, 9))
