"""The compiled energy against known answers, and against DOLFINx's own assembler."""

from mpi4py import MPI  # noqa: F401

import dolfinx
import numpy as np
import pytest
import ufl
from hypothesis import given
from hypothesis import strategies as st
from steps import KINDS, Step, mesh_of

from fem_transport._fem.domain import Grid
from fem_transport._fem.domain.sampling import sample

SQUARE = Grid.of_pixels((6, 6), False)


@pytest.mark.parametrize("kind", ["grid", "mesh"])
def test_the_loop_agrees_with_dolfinx_on_the_model_as_printed(kind, tmp_path):
    step = Step(*KINDS[kind], delta=0.3, gamma=0.7, lame_lambda=3, lame_mu=2)
    mesh, space = step.space.mesh, step.space
    step.u -= 0.23
    step.u[np.einsum("nii->n", step.domain.walls(np.arange(len(step.u)))) < 1.5] = 0
    # UFL can compose an affine image with the deformation, and on these meshes Q1 holds it exactly.
    step.after = 1 + step.domain.coordinates() @ [[0.5], [-0.3]]
    u = dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, ("Q", 1, (2,))))
    before = dolfinx.fem.Function(space.linear)
    u.x.array[:], before.x.array[:] = space.part(step.u).ravel(), space.part(step.before).ravel()
    phi, F = ufl.SpatialCoordinate(mesh) + u, ufl.Identity(2) + ufl.grad(u)
    J = ufl.det(F)
    z = J * (1 + 0.5 * phi[0] - 0.3 * phi[1]) - before
    W = (ufl.inner(F, F) - 2) + 3 / 4 * (J**2 - 1) - 3.5 * ufl.ln(J)
    simpson = ufl.dx(metadata={"quadrature_rule": "GLL", "quadrature_degree": 3})
    integrand = ufl.dot(u, u) * before + z**2 / 0.3 + 0.7 * W
    form = dolfinx.fem.form(integrand * simpson, jit_options={"cache_dir": tmp_path})
    assert step.energy() == pytest.approx(dolfinx.fem.assemble_scalar(form), rel=1e-12)


@pytest.mark.parametrize("kind", KINDS)
def test_the_pull_back_agrees_with_the_stencil(kind):
    step = Step(*KINDS[kind])
    step.u[:] = 0.23
    pulled = sample(step.domain, step.after, step.domain.coordinates() + step.u)
    weighted = step.assemble("sources")[0]
    assert weighted[:, :-1] / weighted[:, -1:] == pytest.approx(pulled - step.before, abs=1e-12)


def viscous(domain, B):
    step = Step(domain, gamma=1)
    return step.parts(u=domain.coordinates() @ B.T)[2]


@pytest.mark.parametrize("d", [2, 3])
@pytest.mark.parametrize("size", [1e-3, 1e-8])
def test_near_the_identity_w_is_linear_elasticity(d, size):
    B = size * np.random.default_rng(d).normal(size=(d, d))
    strain = (B + B.T) / 2
    expected = 10 / 2 * np.trace(B) ** 2 + np.trace(strain @ strain)
    assert viscous(Grid.of_pixels((3,) * d, False), B) / expected == pytest.approx(
        1, abs=1e-6 + 9 * size
    )


@given(st.floats(-3.1, 3.1))
def test_a_rotation_dissipates_nothing(angle):
    rotation = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
    assert abs(viscous(SQUARE, rotation - np.eye(2))) < 1e-13


@given(st.floats(-9, 9))
def test_the_logarithm_is_exact_to_rounding(log_J):
    J = np.exp(log_J)
    expected = (J**2 - 1) / 2 + 10 / 4 * (J**2 - 1) - 6 * log_J
    assert viscous(SQUARE, np.diag([J - 1, 0])) == pytest.approx(expected, rel=1e-11, abs=1e-13)


@pytest.mark.parametrize("kind", KINDS)
def test_a_fold_costs_infinity_and_is_found(kind):
    step = Step(*KINDS[kind])
    u = np.zeros_like(step.u)
    u[len(u) // 2, 0] = 0.7
    assert step.energy(u=u) == np.inf
    folded = step.assembler.folded_nodes(step.space.part(u))
    assert 0 < folded.sum() < len(u) / 2


def test_grey_stored_as_colour_has_the_grey_energy():
    grey, colour = Step(SQUARE), Step(SQUARE, channels=3)
    parts = colour.parts(before=np.tile(grey.before, 3), after=np.tile(grey.after, 3), u=grey.u)
    assert parts == pytest.approx(grey.parts(), rel=1e-13)


def test_an_extruded_step_has_the_energy_times_the_depth():
    flat, deep = Step(SQUARE), Step(Grid.of_pixels((6, 6, 3), False))
    before, after, u = (np.repeat(f, 3, axis=0) for f in (flat.before, flat.after, flat.u))
    parts = deep.parts(before=before, after=after, u=np.pad(u, ((0, 0), (0, 1))))
    assert parts == pytest.approx(0.4 * flat.parts(), rel=1e-12)


def test_a_grid_given_as_a_mesh_has_its_energy():
    assert Step(mesh_of(SQUARE)).parts() == pytest.approx(Step(SQUARE).parts(), rel=1e-12)


def test_the_energy_converges_at_first_order_in_time():
    # θ = 1 + t with v = (a sin 2πx, 0) on the torus: z = 1 + θ ∂v, and W is (λ/2 + μ) (∂v)².
    grid, a = Grid((512, 3), (1 / 512, 1 / 3), True), 0.05
    step = Step(grid, delta=1, gamma=1)
    v = np.sin(2 * np.pi * grid.coordinates()) * [a, 0]
    stretch = (2 * np.pi * a) ** 2 / 2
    exact = 1.5 * a**2 / 2 + (1 + 7 / 3 * stretch) + 6 * stretch
    one = np.ones((grid.node_count, 1))
    errors = [
        K * sum(step.energy(before=one + k / K, after=one + (k + 1) / K, u=v / K) for k in range(K))
        - exact
        for K in (8, 16, 32)
    ]
    assert -np.diff(np.log2(np.abs(errors))) == pytest.approx([1, 1], abs=0.1)
