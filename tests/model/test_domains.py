import numpy as np
import pytest
from helpers import ROOT
from hypothesis import given
from hypothesis import strategies as st

from fem_transport._fem.domain import Grid
from fem_transport._fem.domain.resampling import restrict
from fem_transport._fem.domain.sampling import sample, stencil
from fem_transport._fem.parallel.partition import cells_of_rank
from fem_transport._io.inputs import InputOptions, prepare


def read_mesh(name):
    options = InputOptions(mesh=ROOT / "meshes" / name)
    inputs = prepare(
        [np.ones((5, 9))], options, periodic=False, allow_negative=False, check_size=lambda *_: None
    )
    return inputs.domain


@pytest.mark.parametrize("name", ["disc.msh", "channel.msh", "l_shape.msh"])
def test_a_mesh_locates_points_within_its_cells(name):
    mesh, random = read_mesh(name), np.random.default_rng(0)
    shares = random.dirichlet(np.ones(4), mesh.cell_count)
    points = random.permutation(np.einsum("cv,cvi->ci", shares, mesh.points[mesh.cells]))
    assert sample(mesh, mesh.points, points) == pytest.approx(points, abs=1e-12)
    assert abs(stencil(mesh, points).gradients(mesh.points) - np.eye(2)).max() < 1e-9


def test_a_point_in_a_hole_takes_the_nearest_wall():
    mesh = read_mesh("channel.msh")
    found = sample(mesh, mesh.points, np.array([[0.45, 0.25], [0.5, 0.3], [1.2, 0.7]]))
    assert found == pytest.approx(np.array([[0.4, 0.25], [0.5, 0.35], [1, 0.5]]), abs=6e-3)


def test_nodes_slip_along_a_curved_wall_and_corners_stay():
    mesh = read_mesh("channel.msh")
    projectors, radial = mesh.walls(np.arange(mesh.node_count)), mesh.points - [0.5, 0.25]
    freedom = np.einsum("nii->n", projectors).round()
    on_hole = np.linalg.norm(radial, axis=1) < 0.1 + 1e-9
    assert (freedom == 0).sum() == 4
    assert (freedom[on_hole] == 1).all()
    assert abs(np.einsum("nij,nj->ni", projectors, radial)[on_hole]).max() < 2e-3


shapes = st.lists(st.integers(3, 12), min_size=2, max_size=3).map(tuple)


@given(shapes, st.booleans())
def test_restriction_keeps_constants_and_the_box(shape, periodic):
    grid = Grid.of_pixels(shape, periodic)
    coarse = grid.coarsened()
    assert coarse.extent == pytest.approx(grid.extent)
    assert restrict(np.full((grid.node_count, 2), 3.0), grid, coarse) == pytest.approx(3)


@given(shapes, st.integers(1, 40))
def test_every_cell_goes_to_one_rank(shape, size):
    grid = Grid.of_pixels(shape, False)
    cells = np.concatenate([cells_of_rank(grid, rank, size) for rank in range(size)])
    assert sorted(cells) == list(range(grid.cell_count))
