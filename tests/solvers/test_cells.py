"""Triangles, quadrilaterals, tetrahedra and hexahedra are solved on as they are."""

import math

import meshio
import numpy as np
import pytest
from helpers import bump, script, solve
from steps import KINDS, Step, mesh_of

import fem_transport as ft
from fem_transport._fem.domain import Grid, Mesh
from fem_transport._fem.domain.sampling import is_inside, sample, stencil
from fem_transport._io.formats.mesh_files import CELL_TYPES
from fem_transport._io.inputs import InputOptions, prepare
from fem_transport._solvers.benamou_brenier.forms import assemble

every_cell = pytest.mark.parametrize("kind", CELL_TYPES)


def unit_mesh(kind, side, jitter=0.15):
    cell = CELL_TYPES[kind]
    return mesh_of(Grid.of_pixels((side,) * cell.dimension, False), jitter, cell.is_simplex)


def written(folder, kind, mesh, name="mesh.xdmf", **options):
    """Every other cell is mirrored in the file."""
    cells, order = mesh.cell_nodes(), mesh.cell.vtk_order
    cells[::2] = cells[::2, mesh.cell.mirrored]
    points = np.pad(mesh.points, ((0, 0), (0, 3 - mesh.dimension)))
    meshio.write_points_cells(folder / name, points, [(kind, cells[:, order])], **options)
    return folder / name


def bells(mesh, width=0.15):
    centres = ([x, 0.5, 0.5][: mesh.dimension] for x in (0.4, 0.6))
    return [np.exp(-((mesh.points - c) ** 2).sum(axis=1) / (2 * width**2)) for c in centres]


@every_cell
def test_a_point_is_found_or_else_the_nearest_of_the_wall(kind):
    mesh = unit_mesh(kind, 6)
    d, bent = mesh.dimension, Mesh(mesh.points**1.5, mesh.cells)
    points = np.random.default_rng(0).uniform(-0.4, 1.4, (3000, d))
    assert sample(bent, bent.points, points) == pytest.approx(points.clip(0, 1), abs=1e-9)
    free = (points == points.clip(0, 1))[:, None] * np.eye(d)
    assert stencil(bent, points).gradients(bent.points) == pytest.approx(free, abs=1e-5)


@every_cell
def test_a_hole_is_outside(kind):
    mesh = unit_mesh(kind, 4, jitter=0)
    holed = Mesh(mesh.points, mesh.cells[abs(mesh.cell_centres() - 0.5).max(axis=1) > 1 / 6])
    points = np.random.default_rng(0).random((2000, mesh.dimension))
    depths = (1 / 6 - abs(points - 0.5).max(axis=1)).clip(0)
    gaps = np.linalg.norm(sample(holed, holed.points, points) - points, axis=1)
    assert gaps == pytest.approx(depths, abs=1e-9)
    assert np.array_equal(is_inside(holed, points, 1e-9), depths == 0)


@every_cell
def test_nodes_slip_along_faces_and_edges_however_the_box_is_turned(kind):
    mesh = unit_mesh(kind, 4)
    d, nodes = mesh.dimension, np.arange(mesh.node_count)
    turn = np.linalg.qr(np.random.default_rng(0).normal(size=(d, d)))[0]
    turn[0] *= np.linalg.det(turn)
    expected = turn.T @ Grid.of_pixels((4,) * d, False).walls(nodes) @ turn
    assert Mesh(mesh.points @ turn, mesh.cells).walls(nodes) == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("kind", ["triangles", "tetrahedra"])
@pytest.mark.parametrize("pieces", [1, 2, 3])
def test_the_pieces_of_a_simplex_integrate_a_cubic_exactly(kind, pieces):
    step = Step(*KINDS[kind], pieces=[pieces])
    x, sides = step.domain.points, step.domain.extent
    transport = step.parts(u=0.1 * x[:, :1] * np.eye(len(sides))[0], before=x[:, 1:2])[0]
    assert transport == pytest.approx(0.01 * sides[0] ** 2 / 3 * sides[1] / 2 * sides.prod())


@pytest.mark.parametrize("kind", ["triangle", "quad"])
def test_the_energy_of_a_smooth_pair_converges_at_second_order(kind, tmp_path):
    energies = []
    for side in (7, 13, 25):
        mesh = unit_mesh(kind, side, jitter=0)
        bend = 0.05 * np.sin(np.pi * mesh.points).prod(axis=1, keepdims=True)
        mesh = Mesh(mesh.points + bend, mesh.cells)
        wave = 0.2 * np.cos(np.pi * mesh.points[:, 0])
        options = {"steps": 1, "start": "blend", "tol": 1e-5, "boundary": "slip"}
        path = solve(1 + wave, 1 - wave, mesh=written(tmp_path, kind, mesh), scale=1, **options)
        energies.append(path.energy.total)
    coarse, fine = np.diff(energies)
    assert math.log2(coarse / fine) == pytest.approx(2, abs=0.3)


@every_cell
def test_benamou_brenier_carries_the_mass_and_its_result_is_stored(kind, tmp_path):
    mesh = unit_mesh(kind, 17 if CELL_TYPES[kind].dimension == 2 else 8, jitter=0.05)
    file = written(tmp_path, kind, mesh, "mesh.msh", file_format="gmsh22")
    options = {"method": "benamou-brenier", "steps": 4, "delta": 1e-3, "tol": 0.01}
    solve(*bells(mesh), mesh=file, output=tmp_path / "out", **options)
    path, volumes = ft.load(tmp_path / "out"), assemble(mesh).volumes
    assert np.array_equal(path.points, mesh.points)
    assert np.array_equal(np.sort(path.cells), np.sort(mesh.cells))
    masses = path.images @ volumes
    assert masses == pytest.approx(masses[0], rel=0.03)
    assert path.energy.total * path.scale == pytest.approx(masses[0] * 0.2**2, rel=0.25)
    own = path.functions(2)["intensity"]
    assert own.function_space.mesh.topology.cell_name() == mesh.cell.name
    assert np.sort(own.x.array) == pytest.approx(np.sort(path.images[2]))


def test_a_volume_lies_upright_in_a_solid_mesh(tmp_path):
    mesh = unit_mesh("hexahedron", 5)
    z, rows, x = np.indices((5, 5, 5)) / 4
    options = InputOptions(mesh=written(tmp_path, "hexahedron", mesh))
    inputs = prepare(
        [x + 2 * (1 - rows) + 4 * z], options, allow_negative=False, check_size=lambda *_: None
    )
    assert inputs.images[0, :, 0] == pytest.approx(mesh.points @ [1, 2, 4])


def test_two_ranks_find_the_barycentre_on_triangles_that_one_does(tmp_path):
    file = written(tmp_path, "triangle", unit_mesh("triangle", 9))
    np.save(tmp_path / "ends.npy", ends := [bump((17, 17), c, 0.35) for c in (0.45, 0.55)])
    options = {"steps": 2, "mesh": str(file), "start": "blend", "tol": 1e-4, "quiet": True}
    said = script(
        f"""
        import numpy as np, fem_transport as ft
        ends = list(np.load({str(tmp_path / "ends.npy")!r}))
        print(ft.barycentre(ends, time_groups=1, **{options}).energy.total)
        """,
        ranks=2,
    )
    alone = ft.barycentre(ends, **options).energy.total
    assert float(said.split()[0]) == pytest.approx(alone, rel=0.01)
