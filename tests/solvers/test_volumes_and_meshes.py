import numpy as np
import pytest
from helpers import ROOT, bump, grid_mesh, solve


def test_a_grid_given_as_a_mesh_has_the_energy_of_the_grid(tmp_path):
    a, b = bump((15, 15), 0.35, 0.25), bump((15, 15), 0.65, 0.25)
    on_mesh = solve(a, b, steps=3, mesh=grid_mesh(tmp_path, 15))
    assert on_mesh.energy.total == pytest.approx(
        solve(a, b, steps=3, polish="off").energy.total, rel=0.01
    )


def test_a_bump_crosses_the_disc_while_its_wall_slips():
    a, b = (bump((65, 65), centre, 0.2) for centre in (0.42, 0.58))
    path = solve(
        a,
        b,
        steps=2,
        gamma=1e-3,
        tol=0.02,
        start="blend",
        boundary="slip",
        mesh=ROOT / "meshes/disc.msh",
    )
    radial = path.points[:, :2] - 0.5
    radius = np.linalg.norm(radial, axis=1)
    assert path.images[1, radius.argmin()] > 0.7 > (a + b)[32, 32] / 2
    on_wall = path.displacements[:, radius > 0.499]
    assert abs((on_wall * radial[radius > 0.499]).sum(axis=-1)).max() < 1e-3 * abs(on_wall).max()
