"""The public names explain themselves, and their examples run."""

import copy
import dataclasses
import doctest
import inspect
import pickle
import re
from functools import cached_property
from typing import get_type_hints

import numpy as np
import pytest

import fem_transport as ft
from fem_transport._tasks import calls

PUBLIC = {name: getattr(ft, name) for name in ft.__all__ if name not in ("__version__", "terms")}
PUBLIC |= {name: getattr(ft.terms, name) for name in ft.terms.__all__}
MEMBERS = {
    member.func if isinstance(member, cached_property) else getattr(member, "fget", member): None
    for kind in (ft.Geodesic, ft.Barycentre, ft.Energy, ft.Parameters)
    for name, member in inspect.getmembers(kind)
    if not name.startswith("_")
    and (inspect.isfunction(member) or isinstance(member, property | cached_property))
}
EVERYTHING = [*dict.fromkeys(PUBLIC.values()), *MEMBERS]
WITH_ARGUMENTS = [
    each
    for each in EVERYTHING
    if inspect.isfunction(each)
    and each.__module__ != ft.terms.__name__
    and inspect.signature(each).parameters.keys() - {"self"}
]


def test_the_exports():
    assert ft.barycenter is ft.barycentre
    assert issubclass(ft.InputError, ValueError) and issubclass(ft.SolverError, RuntimeError)
    assert dir(ft) == sorted(ft.__all__)


def test_everything_has_a_docstring_and_types_that_resolve():
    for each in EVERYTHING:
        hints = get_type_hints(each)
        assert each.__doc__, each
        if inspect.isfunction(each):
            assert hints.keys() == {*inspect.signature(each).parameters, "return"} - {"self"}, each


@pytest.mark.parametrize("function", WITH_ARGUMENTS)
def test_a_docstring_has_every_argument_and_an_example(function):
    text = function.__doc__
    for name in inspect.signature(function).parameters.keys() - {"self"}:
        assert re.search(rf"^ +{name}: ", text, re.MULTILINE), name
    assert "Raises:" in text and ">>> " in text
    assert "Returns:" in text or function.__annotations__["return"] is None


@pytest.mark.parametrize("each", [each for each in [ft, *EVERYTHING] if ">>>" in each.__doc__])
@pytest.mark.filterwarnings("ignore:The solve")
def test_the_examples_run(each, tmp_path, monkeypatch):
    def briefly(task, arguments, compute=calls.compute, **rest):
        return compute(task, arguments | {"max_sweeps": 3}, **rest)

    monkeypatch.setattr(calls, "compute", briefly)
    monkeypatch.chdir(tmp_path)
    rows, columns = np.indices((9, 9))
    a, b = (np.exp(-((rows - 4) ** 2 + (columns - c) ** 2) / 4) for c in (3, 5))
    names = {"ft": ft, "np": np, "a": a, "b": b}
    example = doctest.DocTestParser().get_doctest(each.__doc__, names, each.__name__, None, 0)
    assert doctest.DocTestRunner(verbose=False).run(example).failed == 0


def test_an_energy_is_three_numbers_that_carry_further_terms():
    plain, energy = ft.Energy(1.0, 2.0, 3.0), ft.Energy(1.0, 2.0, 3.0, {"drag": 4.0})
    assert dataclasses.astuple(energy) == (1, 2, 3)
    assert dataclasses.asdict(energy) == vars(plain) == {"transport": 1, "source": 2, "viscous": 3}
    assert (plain.extra, plain.total, energy.total) == ({}, 6, 10)
    assert len({plain, energy, pickle.loads(pickle.dumps(energy)), copy.deepcopy(energy)}) == 2
    assert dataclasses.replace(energy, source=0.0) == ft.Energy(1, 0, 3, {"drag": 4})
    assert repr(plain) == "Energy(transport=1.0, source=2.0, viscous=3.0)"
    assert eval(repr(energy), {"Energy": ft.Energy}) == energy
