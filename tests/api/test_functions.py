"""DOLFINx's Functions go in, and come out on the caller's own mesh."""

import json
import pickle

from mpi4py import MPI

import basix.ufl
import dolfinx
import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh
from helpers import launch, script, solve

import fem_transport as ft

QUAD, TRIANGLE = mesh.CellType.quadrilateral, mesh.CellType.triangle
WORLD = MPI.COMM_WORLD
FAST = {"steps": 2, "method": "material", "cell": 1}
BRIEF = {"steps": 2, "start": "blend", "max_sweeps": 8}

pytestmark = pytest.mark.filterwarnings("ignore:The solve stopped")


def blob(centre, width=0.15):
    return lambda x: np.exp(-((x[: len(centre)].T - centre) ** 2).sum(axis=1) / width**2)


def on(domain, *formulas, element=("P", 1)):
    functions = [fem.Function(fem.functionspace(domain, element)) for _ in formulas]
    for function, formula in zip(functions, formulas, strict=True):
        function.interpolate(formula)
    return functions


def pair(domain, **options):
    """A blob that moves along x."""
    rest = [0.4] * (domain.topology.dim - 1)
    return on(domain, blob([0.42, *rest]), blob([0.58, *rest]), **options)


def nodal(function):
    """The coordinates and the values, sorted by the coordinates."""
    x = function.function_space.tabulate_dof_coordinates().round(9)
    order = np.lexsort(x.T)
    return x[order], function.x.array.reshape(len(x), -1)[order]


def mean_shift(fields):
    return np.average(nodal(fields["displacement"])[1], 0, nodal(fields["intensity"])[1][:, 0])


def square(cells=10, kind=QUAD, bend=0.0):
    domain = mesh.create_unit_square(WORLD, cells, cells, kind)
    x = domain.geometry.x
    x[:, 1] += bend * np.sin(np.pi * x[:, 0]) * np.sin(np.pi * x[:, 1])
    return domain


def test_a_lattice_gives_what_its_picture_does(tmp_path):
    ends = pair(square())
    path = solve(*ends, **FAST, output=tmp_path)
    picture = solve(*(nodal(end)[1].reshape(11, 11)[::-1] for end in ends), **FAST)
    assert path.energy.total == pytest.approx(picture.energy.total, rel=1e-9)
    for other in (picture, ft.load(tmp_path), pickle.loads(pickle.dumps(path))):
        for name, function in other.functions(1).items():
            for theirs, ours in zip(nodal(function), nodal(path.functions(1)[name]), strict=True):
                assert theirs == pytest.approx(ours, abs=1e-8)
    resumed = solve(*ends, **FAST, output=tmp_path, resume=True)
    assert resumed.functions()["source"].function_space.mesh is ends[0].function_space.mesh


@pytest.mark.parametrize(
    ("domain", "options"),
    [
        (lambda: square(bend=0.05), BRIEF),
        (lambda: square(12, TRIANGLE), BRIEF),
        (lambda: mesh.create_box(WORLD, [[0.1] * 3, [0.9, 0.7, 0.7]], [9, 5, 5]), BRIEF),
        (lambda: square(), FAST | {"boundary": "periodic"}),
        (lambda: mesh.create_unit_cube(WORLD, 8, 7, 6, mesh.CellType.hexahedron), FAST),
    ],
    ids=["quadrilaterals", "triangles", "tetrahedra", "torus", "hexahedra"],
)
def test_the_answer_lies_on_the_callers_mesh(domain, options, tmp_path):
    a, b = pair(domain := domain())
    path = solve(a, b, gamma=1e-3, **options)
    first, last = path.functions(0), path.functions(2)
    assert all(f.function_space.mesh is domain and f.name == name for name, f in first.items())
    for fields, given in (first, a), (last, b):
        assert fields["intensity"].x.array == pytest.approx(given.x.array, abs=1e-3)
    assert not last["displacement"].x.array.any() and not last["source"].x.array.any()
    along, *across = mean_shift(first)
    assert along == pytest.approx(0.08, abs=0.03) and np.abs(across).max() < 0.015
    with dolfinx.io.XDMFFile(WORLD, tmp_path / "own.xdmf", "w") as file:
        file.write_mesh(domain)
        file.write_function(first["displacement"], 0)


def in_units(size, kind=QUAD):
    """The pair on a square of this size, which lies away from the origin."""
    ends = pair(domain := square(8, kind))
    domain.geometry.x[:, :2] = (domain.geometry.x[:, :2] - 3) * size
    return ends


@pytest.mark.parametrize("length", [1e3, 25e-9])
@pytest.mark.parametrize(
    ("kind", "options", "power"),
    [
        (QUAD, FAST, 4),
        (QUAD, {"steps": 2}, 4),
        (QUAD, FAST | {"model": "metamorphosis"}, 2),
        (QUAD, {"steps": 2, "source": "l1"}, 4),
        (TRIANGLE, BRIEF, 4),
        (TRIANGLE, {"steps": 2, "method": "benamou-brenier"}, 4),
    ],
)
def test_the_defaults_give_one_path_in_all_units(length, kind, options, power):
    unit, other = (solve(*in_units(size, kind), **options) for size in (1, length))
    assert other.energy.total / length**power == pytest.approx(unit.energy.total, rel=0.006)
    shift = mean_shift(other.functions()) / length
    assert shift == pytest.approx(mean_shift(unit.functions()), abs=1e-3)
    assert other.at(0.4) == pytest.approx(unit.at(0.4), abs=0.01)


def test_given_values_terms_and_starts_are_in_the_units_of_the_mesh(tmp_path):
    def solved(size, **more):
        def drag(step):
            place = 4 + step.x[0] / (step.coefficients["size"])
            return place * step.u[0] ** 2 * step.before[0] * step.gamma * step.delta * 1e3

        options = FAST | {"terms": {"drag": drag}, "coefficients": {"size": size}} | more
        return solve(*in_units(size), delta=0.05 / size**2, gamma=2e-3 * size**2, **options)

    unit, other = solved(1), solved(1e-6, output=tmp_path)
    assert other.parameters.gamma == 2e-3 * 1e-6**2
    resumed, started = solved(1e-6, output=tmp_path, resume=True), solved(1e-6, start=other)
    again = solved(1, start=unit)
    for path, like in (other, unit), (resumed, unit), (started, again):
        assert 1e24 * path.energy.total == pytest.approx(like.energy.total, rel=0.02)
        assert 1e24 * path.energy.extra["drag"] == pytest.approx(unit.energy.extra["drag"], rel=0.1)
        assert path.at(0.4) == pytest.approx(unit.at(0.4), abs=0.02)


def test_a_term_sees_the_meshs_axes_and_a_function_as_its_coefficient():
    a, b = pair(domain := square())
    domain.geometry.x[:, 0] += 2
    (height,) = on(domain, lambda x: x[1])
    (elsewhere,) = on(mesh.create_rectangle(WORLD, [[1, -1], [4, 2]], [3, 4]), lambda x: x[1])
    terms = {
        "x": lambda step: 1e-6 * step.x[0],
        "gap": lambda step: (step.x[1] - step.coefficients["y"]) ** 2,
        "along": lambda step: 1e-6 * step.u[0],
    }
    for coefficient in height, elsewhere:
        path = solve(a, b, terms=terms, coefficients={"y": coefficient}, **FAST)
        assert path.energy.extra["x"] == pytest.approx(2 * 2 * 2.5e-6)
        assert path.energy.extra["gap"] < 1e-20 and path.energy.extra["along"] > 1e-8


def test_channels_a_barycentre_and_distances():
    domain, shapes = square(), [blob([0.4, 0.5]), blob([0.6, 0.5])]
    tinted = [lambda x, f=f: np.outer([1, 0.5, 0.2], f(x)) for f in shapes]
    path = solve(*on(domain, *tinted, element=("P", 1, (3,))), **FAST)
    middle = nodal(path.functions(1)["intensity"])[1]
    assert middle[:, 1] == pytest.approx(middle[:, 0] / 2, abs=0.01) and middle.max() > 0.8
    grey = on(domain, *shapes)
    x, values = nodal(ft.barycentre(grey, quiet=True, **FAST).functions()["intensity"])
    assert x[values.argmax(), :2] == pytest.approx(0.5)
    assert ft.distances(grey, quiet=True, **FAST)[0, 1] == solve(*grey, **FAST).distance


@pytest.mark.parametrize("element", [("P", 2), ("DG", 0)])
def test_another_space_is_interpolated_with_a_note(element, caplog):
    ramps = on(square(), lambda x: 1 + x[0], lambda x: 2 + x[0], element=element)
    x, values = nodal(solve(*ramps, **FAST).functions()["intensity"])
    inner = abs(x[:, 0] - 0.5) < 0.45
    assert values[inner, 0] == pytest.approx(1 + x[inner, 0])
    assert sum("interpolated" in record.message for record in caplog.records) == 1


def curved():
    points = np.array([[0, 0], [1, 0], [0, 1], [0.6, 0.6], [0, 0.5], [0.5, 0]])
    element = ufl.Mesh(basix.ufl.element("P", "triangle", 2, shape=(2,)))
    return pair(mesh.create_mesh(WORLD, np.arange(6)[None], element, points))


def mixed():
    parts = basix.ufl.mixed_element([basix.ufl.element("Q", "quadrilateral", 1)] * 2)
    return [fem.Function(fem.functionspace(square(), parts))] * 2


@pytest.mark.parametrize(
    ("inputs", "options", "cause"),
    [
        (lambda: pair(mesh.create_unit_interval(WORLD, 4)), {}, "interval"),
        (curved, {}, "curved"),
        (mixed, {}, "mixed space"),
        (lambda: [pair(square())[0] for _ in range(2)], {}, "another mesh"),
        (lambda: [pair(square())[0], np.eye(11)], {}, "Image 2 is no Function"),
        (lambda: pair(square(3, TRIANGLE)), {"method": "material"}, "material.*other meshes"),
        (lambda: pair(square(3, TRIANGLE)), {"boundary": "periodic"}, "no uniform lattice"),
        (lambda: pair(square()), {"mesh": "other.msh"}, "their own mesh"),
    ],
)
def test_anything_else_is_refused_by_name(inputs, options, cause):
    with pytest.raises(ft.InputError, match=cause):
        solve(*inputs(), **options)


@pytest.mark.parametrize(
    "imports",
    [
        "from mpi4py import MPI; import dolfinx.fem.petsc, fem_transport as ft",
        "import fem_transport as ft; from mpi4py import MPI; import dolfinx",
    ],
    ids=["package-last", "package-first"],
)
def test_a_fresh_process_may_import_the_package_before_or_after_dolfinx(imports, tmp_path):
    source = f"""{imports}
square = dolfinx.mesh.create_unit_square(MPI.COMM_WORLD, 2, 2, dolfinx.mesh.CellType.quadrilateral)
f = dolfinx.fem.Function(dolfinx.fem.functionspace(square, ("Q", 1)))
f.x.array[:] = 3
print(ft.geodesic(f, f, steps=2, output={str(tmp_path)!r}).functions(1)["intensity"].x.array.min())
"""
    done = launch("-c", source)
    assert (done.returncode, done.stdout) == (0, "3.0\n"), done.stderr


def test_three_ranks_give_the_values_of_one_whatever_the_numbering():
    printed = script(
        """
        from mpi4py import MPI
        import json, basix.ufl, dolfinx, numpy as np, ufl
        from api.test_functions import BRIEF, FAST, TRIANGLE, mesh, nodal, pair, solve
        from fem_transport._fem.functions import _dofmap

        def shuffled(comm, kind):
            plain = mesh.create_unit_square(MPI.COMM_SELF, 6, 6, kind)
            order = np.random.default_rng(comm.size).permutation(49)
            cells = np.argsort(order)[_dofmap(plain)][:: 1 if comm.size > 1 else -1]
            mine = slice(None if comm.rank == 0 else 0)
            element = ufl.Mesh(basix.ufl.element("P", kind.name, 1, shape=(2,)))
            return mesh.create_mesh(comm, cells[mine], element, plain.geometry.x[order, :2][mine])

        gaps = []
        # A long descent would magnify the rounding.
        lattice = mesh.CellType.quadrilateral, FAST | BRIEF | {"max_sweeps": 1}
        for kind, options in (TRIANGLE, BRIEF | {"steps": 1}), lattice:
            whole, part = (
                solve(*pair(shuffled(comm, kind)), **options).functions(0)
                for comm in (MPI.COMM_SELF, MPI.COMM_WORLD)
            )
            for name in whole:
                (x, expected), (y, found) = nodal(whole[name]), nodal(part[name])
                rows = abs(y[:, None] - x).sum(axis=-1).argmin(axis=1)
                assert len(y) < len(x) and abs(expected).max() > 0.01
                gaps.append(abs(found - expected[rows]).max())
        if (gaps := MPI.COMM_WORLD.gather(gaps)):
            print(json.dumps(gaps))
        """,
        ranks=3,
    )
    assert np.max(json.loads(printed)) < 1e-4
