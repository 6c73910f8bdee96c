"""A user's terms act on every kind of domain, whatever UFL they are written in."""

from functools import partial

import meshio
import numpy as np
import pytest
import ufl
from helpers import bump, solve
from scipy import special

import fem_transport as ft
from fem_transport._fem.compiler.vectorise import announce_plain_kernels
from fem_transport._fem.domain import Grid

DRAG = {"drag": lambda step: 5 * step.u[0] ** 2}


def pair(shape):
    return [bump(shape, centre, 0.35) for centre in (0.4, 0.6)]


@pytest.mark.parametrize(
    ("shape", "options"),
    [
        ((9, 9), {}),
        ((13, 13, 13), {"method": "material", "cell": 2}),
        ((13, 13), {"method": "material", "cell": 2}),
        ((9, 9), {"mesh": "grid.xdmf"}),
    ],
)
def test_drag_holds_back_its_own_axis(shape, options, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    grid = Grid.of_pixels((9, 9), False)
    cells = [("quad", grid.cell_nodes()[:, [0, 2, 3, 1]])]
    meshio.write_points_cells("grid.xdmf", np.pad(grid.coordinates(), ((0, 0), (0, 1))), cells)
    path = solve(*pair(shape), steps=2, gamma=1e-3, terms=DRAG, **options)
    held, free = abs(path.displacements).reshape(-1, len(shape)).mean(axis=0)[:2]
    assert held < 0.7 * free and path.energy.extra["drag"] > 0
    assert hasattr(path, "positions") == ("mesh" not in options)  # A mesh cannot be polished.


def test_conditions_and_roots_are_vectorised_and_have_their_values(caplog):
    def rent(step):
        inside = ufl.And(step.x[1] < 2, ufl.Not(ufl.Or(step.x[0] > 2, ufl.eq(step.x[0], 3))))
        return (
            ufl.conditional(inside, ufl.sqrt(9 + step.u[0] ** 2), 0) + ufl.sqrt(step.u[1] ** 2) / 99
        )

    announce_plain_kernels.cache_clear()
    path = solve(*pair((9, 9)), steps=2, method="material", terms={"rent": rent})
    assert not any("plain" in record.message for record in caplog.records)
    assert path.energy.extra["rent"] == pytest.approx(2 * 2 * 3, abs=0.02)  # K Σ ∫ 3


def test_the_functions_of_ufl_compile_and_have_their_values(caplog):
    def rent(step):
        x = 0.5 + step.u[0] ** 2 * 1e-9
        smooth = (
            ufl.sqrt,
            ufl.exp,
            ufl.asin,
            ufl.cosh,
            ufl.erf,
            ufl.sign,
            partial(ufl.bessel_J, 0),
        )
        both = ufl.conditional(ufl.And(x > 0, ufl.Not(x > 1)), ufl.min_value(x, 2), 0)
        return sum(f(x) for f in smooth) + both + ufl.atan2(x, x + 1e-9) + x**x

    values = np.sqrt, np.exp, np.arcsin, np.cosh, special.erf, np.sign, special.j0
    expected = sum(f(0.5) for f in values) + 0.5 + np.pi / 4 + 0.5**0.5
    announce_plain_kernels.cache_clear()
    path = solve(*pair((9, 9)), steps=1, method="material", terms={"rent": rent})
    assert sum("plain" in record.message for record in caplog.records) == 1
    assert path.energy.extra["rent"] == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("method", ["accelerated", "material"])
def test_a_term_must_be_a_scalar(method):
    with pytest.raises(ft.InputError, match=r"'push'.*scalar"):
        solve(*pair((9, 9)), method=method, terms={"push": lambda step: step.u})
