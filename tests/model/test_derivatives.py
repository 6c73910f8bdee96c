"""Taylor tests of every derivative, on every kind of domain."""

import numpy as np
import pytest
from steps import KINDS, REPLACED, Step

SIZES = 1e-5 / 2 ** np.arange(3)  # small enough to cross no kink
MIXED = [1, 2, 1, 1, 3]  # the pieces of successive cells


@pytest.fixture(params=[(kind, pieces) for kind in KINDS for pieces in (None, MIXED)], ids=str)
def step(request):
    kind, pieces = request.param
    return Step(*KINDS[kind], pieces=pieces)


def orders(remainders):
    return -np.diff(np.log2(np.abs(remainders)))


def test_the_deformation_gradient(step):
    gradient, _, (energy,) = step.assemble("deformation_gradient")
    v = step.random.normal(size=step.u.shape)
    assert energy == pytest.approx(step.energy(), rel=1e-13)
    remainders = [step.energy(u=step.u + t * v) - energy - t * np.vdot(gradient, v) for t in SIZES]
    assert orders(remainders) == pytest.approx([2, 2], abs=0.05)


def test_the_intensity_gradient_and_hessian_give_the_exact_quadratic(step):
    a, b = step.random.normal(size=(2, *step.before.shape))
    *gradient, (energy,) = step.assemble("intensity_gradient")
    product = step.assemble("intensity_action", before=a, after=b)[:2]
    expected = energy + np.vdot(gradient, [a, b]) + np.vdot(product, [a, b]) / 2
    moved = step.energy(before=step.before + a, after=step.after + b)
    assert moved == pytest.approx(expected, rel=1e-12)


def test_the_push_is_the_transpose_of_the_pull_back(step):
    a, b, zero = step.before, step.after, np.zeros_like(step.before)
    pulled = step.assemble("intensity_action", before=zero, after=b)[0]
    pushed = step.assemble("intensity_action", before=a, after=zero)[1]
    assert np.vdot(pulled, a) == pytest.approx(np.vdot(pushed, b), rel=1e-12)
    assert np.vdot(pulled, a) < 0


@pytest.mark.parametrize("kind", ["grid", "colour", "volume"])
def test_the_intensity_diagonal(kind):
    step = Step(*KINDS[kind])
    step.u *= 0.3
    diagonals = step.assemble("intensity_diagonal")[:2]
    for node in (0, 17):
        unit, zero = np.zeros((2, *step.before.shape))
        unit[node, 0] = 1
        before = step.assemble("intensity_action", before=unit, after=zero)[0]
        after = step.assemble("intensity_action", before=zero, after=unit)[1]
        assert [d[node, 0] for d in diagonals] == pytest.approx([before[node, 0], after[node, 0]])


def test_gauss_newton_is_the_hessian_where_the_defect_and_the_stress_vanish(step):
    # With uniform images, u = 0 and fixed walls, what Gauss–Newton drops integrates to zero.
    step.before[:] = step.after[:] = 0.7
    step.u[:] = 0
    inner = np.einsum("nii->n", step.domain.walls(np.arange(len(step.u)))) == step.u.shape[1]
    v = step.random.normal(size=step.u.shape) * inner[:, None]
    product = step.assemble("deformation_action", v)[0]
    remainders = [
        np.linalg.norm((step.assemble("deformation_gradient", u=t * v)[0] - t * product)[inner])
        for t in SIZES
    ]
    assert orders(remainders) == pytest.approx([2, 2], abs=0.05)


def test_gauss_newton_linearises_the_defect():
    # In metamorphosis, a translation changes only z, by ∇θ⁺·v.
    step = Step(*KINDS["metamorphosis"], delta=0.5)
    step.after = step.domain.coordinates() @ [[2.0], [1.0]]
    step.u[:] = 0
    v = np.tile([1.0, 3.0], (len(step.u), 1))
    area = step.domain.extent.prod()
    assert np.vdot(v, step.assemble("deformation_action", v)[0]) == pytest.approx(
        2 / 0.5 * 25 * area
    )
    shifts = step.assemble("deformation_scales")[0][:, :2].sum(axis=0)
    assert shifts == pytest.approx(2 / 0.5 * np.array([4, 1]) * area)


@pytest.mark.parametrize("kind", [kind for kind in KINDS if kind != "volume"])
def test_the_matrix_is_the_action_and_is_positive(kind):
    step = Step(*KINDS[kind], pieces=MIXED)
    v = step.random.normal(size=step.u.shape)
    product = step.assemble("deformation_action", v)[0]
    cells, nodes = step.assembler.cell_matrices(), step.space.nodes[step.space.dofmap]
    expected = np.zeros_like(v)
    np.add.at(expected, nodes, np.einsum("cviwj,cwj->cvi", cells, v[nodes]))
    assert product == pytest.approx(expected, abs=1e-11)
    cells = cells.reshape(len(cells), *[v[nodes[0]].size] * 2)
    assert cells == pytest.approx(cells.transpose(0, 2, 1), abs=1e-12)
    assert np.linalg.eigvalsh(cells).min() > -1e-12


@pytest.mark.parametrize(
    "options", [{"terms": REPLACED}, {"source": "fisher-rao"}, {"source": "l1"}]
)
def test_the_gradients_of_other_physics(options):
    step = Step(*KINDS["grid"], pieces=MIXED, **options)
    step.assembler.constants |= {"width": 0.01, "slope_at_zero": 0.3}
    energy = step.energy()
    step.assembler.linearise()
    by_u, _, (total,) = step.assemble("deformation_gradient")
    slopes = dict(
        zip(("u", "before", "after"), (by_u, *step.assemble("intensity_gradient")[:2]), strict=True)
    )
    assert total == pytest.approx(energy, rel=1e-12)
    for name, gradient in slopes.items():
        v = step.random.normal(size=gradient.shape)
        moved = [step.energy(**{name: getattr(step, name) + t * v}) for t in SIZES]
        assert orders(moved - (energy + SIZES * np.vdot(gradient, v))) == pytest.approx(2, abs=0.1)
