import json

from mpi4py import MPI

import numpy as np
import ot
import pytest
from helpers import bump, script
from petsc4py import PETSc
from scipy import sparse

from fem_transport._errors import SolverError
from fem_transport._fem.domain import Grid, Mesh
from fem_transport._model.problem import Problem
from fem_transport._solvers import checked_parameters
from fem_transport._solvers.benamou_brenier.forms import assemble
from fem_transport._solvers.benamou_brenier.gradient import gradient_at
from fem_transport._solvers.benamou_brenier.solver import solve
from fem_transport._solvers.observer import Observer


def grid(*shape, periodic=False):
    return Grid.of_pixels(shape, periodic)


def distorted_square(n, notch=False):
    """Quadrilaterals with jittered inner nodes in random order, less a corner if `notch`."""
    square = grid(n, n)
    random = np.random.default_rng(0)
    points, cells = square.coordinates(), square.cell_nodes()[:, [0, 1, 3, 2]]
    inner = ((points > 0) & (points < 1)).all(axis=1)
    points[inner] += random.uniform(-0.2, 0.2, (inner.sum(), 2)) / n
    if notch:
        cells = cells[points[cells].mean(axis=1).min(axis=1) < 0.5]
    used = random.permutation(np.unique(cells))
    numbers = np.empty(n * n, int)
    numbers[used] = np.arange(len(used))
    return Mesh(points[used], numbers[cells])


def run(first, last, domain, observer=None, **options):
    parameters = checked_parameters(method="benamou-brenier", **options)
    first, last = (np.reshape(image, (domain.node_count, -1)) for image in (first, last))
    observer = observer or Observer()
    problem = Problem(domain, first, (last,), (1.0,), parameters.steps)
    return solve(problem, parameters, MPI.COMM_SELF, 1, observer)


def hill(domain, centre):
    return np.maximum(1 - ((domain.coordinates() - centre) ** 2).sum(axis=1) / 0.25**2, 0) ** 2


DOMAINS = {
    "oblong": grid(7, 4),
    "least": grid(2, 2),
    "torus": grid(5, 6, periodic=True),
    "least torus": grid(2, 3, periodic=True),
    "box": Grid((3, 4, 2), (0.5, 0.2, 0.3), False),
    "periodic box": grid(3, 2, 4, periodic=True),
    "mesh": distorted_square(6, notch=True),
}
each_domain = pytest.mark.parametrize("domain", DOMAINS.values(), ids=DOMAINS)


@each_domain
def test_the_slopes_are_those_of_the_form(domain):
    stiffness, volumes, mass = assemble(domain)
    matrix, directions = gradient_at(np.arange(domain.node_count), domain)
    weighted = matrix.T @ sparse.diags_array(np.tile(volumes, len(directions))) @ matrix
    np.testing.assert_allclose(weighted.toarray(), stiffness.toarray(), atol=1e-12)
    assert volumes.sum() == pytest.approx(mass.sum())


def test_a_mesh_recovers_a_gradient_and_slips_at_its_walls():
    mesh = distorted_square(6)
    matrix, directions = gradient_at(np.arange(mesh.node_count), mesh)
    slopes = (matrix @ (mesh.points @ [2.0, -3.0])).reshape(len(directions), -1)
    on_wall = (mesh.points == 0) | (mesh.points == 1)
    vectors = np.einsum("sm,smd->md", slopes, directions)
    np.testing.assert_allclose(vectors, np.where(on_wall, 0, [2, -3]), atol=1e-12)


@each_domain
@pytest.mark.parametrize(("a", "b"), [(0.2, 0.9), (1, 0), (0, 0)])
@pytest.mark.parametrize(("delta", "steps"), [(1e-6, 5), (0.1, 1), (1e6, 2)])
def test_uniform_images_blend(domain, a, b, delta, steps):
    ones = np.ones(domain.node_count)
    path = run(a * ones, b * ones, domain, delta=delta, steps=steps)
    volume = assemble(domain).mass.sum() if isinstance(domain, Mesh) else domain.extent.prod()
    assert path.converged
    assert path.energies[0].total == pytest.approx(volume * (a - b) ** 2 / delta, 1e-6, 0)
    blend = np.linspace(a * ones, b * ones, steps + 1)
    np.testing.assert_allclose(path.images[0, ..., 0], blend, atol=1e-6)
    np.testing.assert_allclose(path.sources, (b - a) / steps, atol=1e-6)


@pytest.mark.parametrize("size", [1e-3, 1e-7, 1e-11])
def test_nearly_equal_images_keep_their_relative_accuracy(size):
    domain = grid(17, 5)
    wave = size * np.cos(np.pi * domain.coordinates()[:, 0])
    path = run(1 - wave / 2, 1 + wave / 2, domain, delta=1)
    assert path.converged
    assert path.energies[0].total == pytest.approx(size**2 / 8 / (np.pi**2 + 1), 0.01, 0)


@each_domain
def test_equal_images_stand_still(domain):
    image = np.maximum(np.random.default_rng(1).normal(size=domain.node_count), 0)
    path = run(image, image, domain)
    assert path.converged
    assert path.energies[0].total == 0
    assert not path.motion.any()
    assert (path.images[..., 0] == image).all()


@each_domain
@pytest.mark.parametrize(("delta", "steps"), [(1e-6, 3), (0.1, 1), (1, 4), (1e6, 3)])
def test_rough_images_give_a_valid_path(domain, delta, steps):
    first, last = np.maximum(np.random.default_rng(2).normal(0.5, 1, (2, domain.node_count)), 0)
    path = run(first, last, domain, delta=delta, steps=steps)
    images, volumes = path.images[0, ..., 0], assemble(domain).volumes
    assert path.converged
    assert images.min() >= 0
    assert (images[0] == first).all() and (images[-1] == last).all()
    assert path.motion.shape == (1, steps, domain.node_count, domain.dimension)
    gained = np.diff(images @ volumes)
    np.testing.assert_allclose(path.sources[0, ..., 0] @ volumes, gained, atol=5e-3)
    least, blending = gained.sum() ** 2 / volumes.sum(), volumes @ (last - first) ** 2
    assert least * (1 - 1e-9) <= delta * path.energies[0].total <= blending * 1.01


@pytest.mark.parametrize("periodic", [False, True])
def test_equal_masses_cost_what_exact_transport_does(periodic):
    domain = grid(49, 49, periodic=periodic)
    first = bump(domain.shape, (0.22, 0.3), 0.2, periodic).ravel()
    last = sum(bump(domain.shape, c, 0.15, periodic) for c in [(0.8, 0.3), (0.6, 0.75)]).ravel()
    last *= first.sum() / last.sum()
    offsets = domain.coordinates()[first > 0, None] - domain.coordinates()[last > 0]
    costs = ((offsets - periodic * np.round(offsets)) ** 2).sum(axis=-1)
    exact = ot.emd2(first[first > 0], last[last > 0], costs) * np.prod(domain.spacing)
    path = run(first, last, domain, delta=1e-3, steps=32)
    assert path.converged
    assert path.energies[0].total == pytest.approx(exact, rel=0.03)


@pytest.mark.parametrize("domain", [grid(25, 21), distorted_square(25)], ids=["grid", "mesh"])
def test_a_translate_moves_at_constant_velocity(domain):
    start, shift, volumes = np.array([0.3, 0.5]), np.array([0.4, -0.2]), assemble(domain).volumes
    first, last = hill(domain, start), hill(domain, start + shift)
    path = run(first, last, domain, delta=1e-3, steps=12)
    assert path.energies[0].total == pytest.approx(volumes @ first * shift @ shift, rel=0.03)
    middle = path.images[0, 6, :, 0]
    assert volumes @ abs(middle - hill(domain, start + shift / 2)) < 0.15 * volumes @ first
    mean_velocity = np.average(path.motion[0, 6], axis=0, weights=volumes * middle)
    np.testing.assert_allclose(mean_velocity, shift, atol=0.02)


def test_a_small_wave_splits_between_transport_and_source():
    """Linearised about θ = 1, a wave of number k costs its square norm over k² + δ."""
    domain, delta = grid(33, 33), 10.0
    wave = 0.01 * np.cos(np.pi * domain.coordinates()[:, 1])
    (energy,) = run(1 - wave / 2, 1 + wave / 2, domain, delta=delta).energies
    unit = 0.01**2 / 2 / (np.pi**2 + delta) ** 2
    assert (energy.transport, energy.source) == pytest.approx((np.pi**2 * unit, delta * unit), 0.01)


def test_an_extruded_path_costs_its_depth_times_more():
    flat, deep = grid(9, 9), grid(9, 9, 3)
    pair = hill(flat, 0.3), hill(flat, 0.6) / 2
    thick = run(*(np.repeat(image, 3) for image in pair), deep).energies[0].total
    assert thick == pytest.approx(run(*pair, flat).energies[0].total / 4, rel=1e-3)


def test_a_run_cut_short_says_so():
    class Listener(Observer):
        def report(self, row):
            heard.append(row)

    heard, domain = [], grid(9, 9)
    path = run(hill(domain, 0.3), hill(domain, 0.7), domain, Listener(), max_sweeps=13, tol=1e-9)
    assert not path.converged
    assert tuple(heard) == path.history
    assert (heard[-1].sweep, heard[-1].energy) == (13, path.energies[0].total)


@pytest.mark.parametrize(
    ("options", "works"),
    [
        ({"pc_type": "cholesky", "ksp_type": "preonly"}, True),
        ({"pc_type": "gamg"}, True),
        ({"pc_type": "none", "ksp_max_it": 1}, False),
        ({"pc_type": "misspelt"}, False),
        ({"pc_type": "jacobi", "ksp_type": "preonly"}, False),
        ({"pc_type": "lu", "ksp_type": "preonly", "pc_factor_zeropivot": 1e30}, False),
    ],
)
def test_petsc_options_win(options, works):
    domain = grid(9, 9)
    problem = hill(domain, 0.3), hill(domain, 0.7), domain
    expected = run(*problem).energies[0].total
    database = PETSc.Options("benamou_brenier_")
    try:
        for name, value in options.items():
            database[name] = value
        if works:
            assert run(*problem).energies[0].total == pytest.approx(expected, rel=1e-6)
        else:
            with pytest.raises(SolverError, match="-benamou_brenier_"):
                run(*problem)
    finally:
        for name in options:
            del database[name]


def test_ranks_agree_and_resume_each_other():
    """Five ranks, on problems with fewer steps or nodes, go on from two ranks' checkpoint."""
    printed = script(
        """
        import json
        from mpi4py import MPI
        import numpy as np
        from fem_transport._fem.domain import Grid, Mesh
        from fem_transport._model.problem import Problem
        from fem_transport._solvers import checked_parameters
        from fem_transport._solvers.benamou_brenier.solver import solve
        from fem_transport._solvers.observer import Observer

        world = MPI.COMM_WORLD
        pair = world.Split(world.rank // 2)

        class Keeper(Observer):
            asked, kept = 0, (None, None)
            def wants_checkpoint(self, milestone):
                self.asked += 1
                return self.asked == 15
            def store(self, header, fields):
                self.kept = json.loads(json.dumps(header)), dict(fields)
            def stored_header(self):
                return self.kept[0]
            def stored_field(self, name):
                return self.kept[1][name]

        square = Grid.of_pixels((5, 4), False)
        mesh = Mesh(square.coordinates() ** 1.5, square.cell_nodes()[:, [0, 1, 3, 2]])
        cases = [(Grid.of_pixels((7, 6), True), 7), (Grid.of_pixels((2, 2), False), 1), (mesh, 3)]
        errors, stopping = [], {"tol": 0, "max_sweeps": 25}
        for domain, steps in cases:
            first, last = np.random.default_rng(0).random((2, domain.node_count, 1)) ** 3
            options = checked_parameters(method="benamou-brenier", steps=steps, **stopping)
            problem, keeper = (Problem(domain, first, (last,), (1.0,), steps), options), Keeper()
            alone = solve(*problem, MPI.COMM_SELF, 1, Observer())
            assert (solve(*problem, pair, 1, keeper).images.size == 0) == (pair.rank > 0)
            keeper.kept, keeper.asked = world.bcast(keeper.kept), 0
            resumed = world.bcast(solve(*problem, world, 1, keeper))
            assert keeper.asked == 10 and len(resumed.history) == len(alone.history)
            errors.append(abs(resumed.energies[0].total / alone.energies[0].total - 1))
            for name in ("images", "motion", "sources"):
                errors.append(abs(getattr(resumed, name) - getattr(alone, name)).max())
        worst = world.reduce(float(np.max(errors)), MPI.MAX)
        if world.rank == 0:
            print(json.dumps(worst))
        """,
        ranks=5,
    )
    assert json.loads(printed) < 1e-8
