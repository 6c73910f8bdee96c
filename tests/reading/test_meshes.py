"""Mesh files, and pictures and nodal values on them."""

import meshio
import numpy as np
import pytest
from helpers import ROOT, script
from numpy.testing import assert_allclose, assert_array_equal

from fem_transport._errors import InputError
from fem_transport._fem.domain import Grid

GRID = Grid.of_pixels((5, 9), periodic=False)
POINTS = np.c_[GRID.coordinates()[:, ::-1] * (6, -6) + (2, 1), np.zeros(45)]
CELLS = GRID.cell_nodes()[:, [0, 1, 3, 2]]
PICTURE = np.random.default_rng(0).random((5, 9))


@pytest.fixture
def write(tmp_path):
    def call(points=POINTS, cells=(("quad", CELLS),), kind="gmsh22", **options):
        path = tmp_path / ("mesh.xdmf" if kind == "xdmf" else "mesh.msh")
        meshio.write_points_cells(path, points, list(cells), file_format=kind, **options)
        return path

    return call


def areas(mesh):
    x, y = mesh.points[mesh.cells].T
    return (x * np.roll(y, -1, 0) - y * np.roll(x, -1, 0)).sum(0) / 2


@pytest.mark.parametrize(
    "options",
    [
        {"kind": "gmsh22", "binary": False},
        {"kind": "gmsh22", "binary": True},
        {"kind": "gmsh", "binary": False},
        {"kind": "gmsh", "binary": True},
        {"kind": "xdmf"},
        {"kind": "xdmf", "data_format": "XML"},
        {"kind": "xdmf", "data_format": "Binary"},
        {"kind": "xdmf", "cells": [("line", CELLS[:3, :2]), ("quad", CELLS)]},
        {"cells": [("vertex", [[0]]), ("line", CELLS[:3, :2]), ("quad", CELLS), ("quad", CELLS)]},
        {"cells": [("quad", CELLS[:, ::-1])]},
    ],
)
def test_a_pixel_grid_as_a_mesh_carries_the_picture(write, prepared, options, capfd):
    path = write(**options)
    capfd.readouterr()
    inputs = prepared(PICTURE, mesh=path)
    assert_array_equal(inputs.domain.points, POINTS[:, :2])
    assert_allclose(areas(inputs.domain), np.full(32, 0.75**2))
    assert_allclose(inputs.images.reshape(5, 9), PICTURE)
    assert_allclose(inputs.placements[0].to_domain @ [4, 8, 1], [8, -2, 1])
    assert capfd.readouterr() == ("", "") and not inputs.notes


def test_xdmf_from_dolfinx_with_a_function(tmp_path, prepared):
    script(f"""
        from mpi4py import MPI
        from dolfinx import io, mesh
        import numpy as np
        square = mesh.create_unit_square(MPI.COMM_WORLD, 4, 3, mesh.CellType.quadrilateral)
        with io.XDMFFile(square.comm, {str(tmp_path / "m.xdmf")!r}, "w") as file:
            file.write_mesh(square)
            first = np.zeros(1, np.int32)
            file.write_meshtags(mesh.meshtags(square, 2, first, first), square.geometry)
    """)
    assert_allclose(areas(prepared(PICTURE, mesh=tmp_path / "m.xdmf").domain), np.full(12, 1 / 12))


def test_xdmf_is_read_beside_the_hdf5_of_petsc(write):
    script(f"""
        from mpi4py import MPI
        import ctypes, dolfinx.fem.petsc
        from petsc4py import PETSc
        from fem_transport._io.formats.mesh_files import read_mesh_file
        ctypes.CDLL(PETSc.__file__, ctypes.RTLD_GLOBAL)  # as DOLFINx does if numba is installed
        assert len(read_mesh_file({str(write(kind="xdmf"))!r})[0]) == 45
    """)


def test_nodal_values_follow_the_files_nodes(write, prepared):
    path = write(np.r_[[[0, 0, 7]], POINTS], [("quad", CELLS + 1)])
    values = np.arange(45.0)
    inputs = prepared(values, np.r_[99, values], np.c_[values, values, values], mesh=path)
    assert_array_equal(inputs.images, np.broadcast_to(values[:, None], (3, 45, 3)))
    assert inputs.scale == 44 and inputs.placements[0].to_domain is None


def test_a_fine_picture_is_smoothed_and_can_keep_its_proportions(write, prepared):
    stripes = np.indices((301, 301))[1] % 2.0
    assert_allclose(prepared(stripes, mesh=write()).images, 0.5, atol=0.01)
    padded = prepared(stripes, mesh=write(), fit="pad").images.reshape(5, 9)
    assert_allclose(padded[2], [0, 0, 0.5, 0.5, 0.5, 0.5, 0.5, 0, 0], atol=0.01)


@pytest.mark.parametrize(
    ("name", "area"), [("disc", np.pi / 4), ("channel", 0.5 - np.pi / 100), ("l_shape", 0.75)]
)
def test_the_shipped_meshes(prepared, name, area):
    height = np.linspace(1, 0, 40)[:, None] * np.ones(40)
    inputs = prepared(height, mesh=ROOT / "meshes" / f"{name}.msh")
    mesh = inputs.domain
    assert areas(mesh).sum() == pytest.approx(area, rel=1e-3)
    assert_allclose(inputs.images[:, :, 0], [mesh.points[:, 1] / mesh.extent[1]], atol=0.02)


def moved(node, by):
    points = POINTS.copy()
    points[node] += by
    return points


@pytest.mark.parametrize(
    ("mesh", "cause"),
    [
        ({"cells": [("quad", CELLS[1:]), ("triangle", CELLS[:1, :3])]}, "triangle"),
        ({"cells": [("tetra", CELLS)]}, "degenerate"),
        ({"cells": [("triangle6", np.arange(6)[None])]}, "triangle6.*order 1"),
        ({"cells": [("line", CELLS[:, :2])]}, "no triangles"),
        ({"cells": [("quad", CELLS[:, [0, 1, 3, 2]])]}, "inverted"),
        ({"cells": [("quad", CELLS[:, [0, 1, 2, 2]])]}, "degenerate"),
        ({"points": moved(22, (0.5, 0.5, 0))}, "non-convex"),
        ({"points": moved(slice(8, None, 9), (-1, 0, 0))}, "inverted cells that overlap"),
        ({"points": moved(22, (0, 0, 0.1))}, "not flat"),
    ],
)
def test_bad_meshes_are_refused(write, prepared, mesh, cause):
    with pytest.raises(InputError, match=cause):
        prepared(PICTURE, mesh=write(**mesh))


def test_what_does_not_go_with_a_mesh(write, prepared):
    path = write()
    for source, options, cause in [
        (PICTURE, {"periodic": True}, "periodic"),
        (np.ones(44), {}, "45 nodes"),
        (np.ones((5, 5, 5)), {}, "--slice"),
    ]:
        with pytest.raises(InputError, match=cause):
            prepared(source, mesh=path, **options)
    path.write_bytes(path.read_bytes()[:-50])
    with pytest.raises(InputError, match="cut off"):
        prepared(PICTURE, mesh=path)
