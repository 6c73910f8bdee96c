"""What is declared once is the same wherever a user meets it."""

import inspect
from dataclasses import asdict, fields
from typing import Any, get_type_hints

import numpy as np
import pytest
from helpers import ROOT, solve

import fem_transport as ft
from fem_transport._cli.main import _parser
from fem_transport._options.inputs import InputOptions
from fem_transport._options.masks_and_landmarks import MasksAndLandmarks
from fem_transport._options.running import RunOptions
from fem_transport._results.storage.checkpoint import check_identity
from fem_transport._solvers import METHODS, checked_parameters
from fem_transport._solvers.method import Method
from fem_transport._tasks.option_tables import OPTIONS

CALLS = {"geodesic": ft.geodesic, "barycentre": ft.barycentre, "distances": ft.distances}
KINDS = ft.Parameters, InputOptions, MasksAndLandmarks, RunOptions
TYPES = {f.name: f.type for kind in KINDS for f in fields(kind)}


def keywords(function):
    parameters = inspect.signature(function).parameters.values()
    return {p.name: p.default for p in parameters if p.kind is p.KEYWORD_ONLY}


@pytest.mark.parametrize("function", [*CALLS.values(), ft.read_image])
def test_keywords_have_the_declared_types_and_defaults(function):
    hints = get_type_hints(function)
    for name in keywords(function).keys() & OPTIONS.keys():
        option = OPTIONS[name]
        assert keywords(function)[name] == option.keyword_default, name
        optional = option.automatic and TYPES[name] is not Any
        assert hints[name] == (TYPES[name] | None if optional else TYPES[name]), name


@pytest.mark.parametrize("task", CALLS)
def test_a_command_and_its_function_have_the_same_options(task):
    parsed = vars(_parser().parse_args([task, "a", "b", "-o", "out"]))
    expected = keywords(CALLS[task]) | {"output": "out"}
    assert expected.keys() >= OPTIONS.keys() - ({"landmarks"} if task != "geodesic" else set())
    flags = {name for name in expected if not (name in OPTIONS and OPTIONS[name].python_only)}
    assert {name: parsed[name] for name in flags} == {name: expected[name] for name in flags}
    assert parsed.keys() - {"command", "task"} <= inspect.signature(CALLS[task]).parameters.keys()


def test_any_terminal_can_show_the_help():
    assert all(option.help.isascii() for option in OPTIONS.values())


@pytest.mark.parametrize(
    ("method", "expected"),
    [
        ("accelerated", ("fixed", 0.01, False, 2e-3, 1000, 4)),
        ("paper", ("fixed", 0.01, True, 1e-3, 15, 8)),
        ("benamou-brenier", ("slip", 0, False, 1e-3, 5000, 8)),
    ],
)
def test_each_method_fills_in_its_defaults(method, expected):
    p = checked_parameters(method=method)
    assert (
        p.boundary,
        p.gamma,
        p.allow_negative,
        p.tol,
        p.max_sweeps,
        p.coarsest_steps,
    ) == expected
    assert checked_parameters(**asdict(p)) == p


def test_an_option_of_one_method_is_refused_by_the_others(monkeypatch):
    monkeypatch.setitem(METHODS, "other", Method("other", own=("lame_mu",)))
    assert checked_parameters(method="other", lame_mu=2).lame_mu == 2
    assert checked_parameters(lame_mu=1) == checked_parameters()
    with pytest.raises(ft.InputError, match="lame_mu= needs"):
        checked_parameters(lame_mu=2)


def test_a_results_parameters_can_be_given_again():
    path = solve(np.eye(3), np.eye(3), steps=2, method="paper")
    assert solve(np.eye(3), np.eye(3), **asdict(path.parameters)).parameters == path.parameters


@pytest.mark.parametrize("name", [field.name for field in fields(ft.Parameters)])
def test_a_checkpoint_older_than_a_parameter_had_its_default(name):
    now = asdict(ft.Parameters())
    older = {key: value for key, value in now.items() if key != name}
    check_identity(older, now, ROOT)
    with pytest.raises(ft.InputError, match=name):
        check_identity(now if name == "polish" else older, now | {name: "other"}, ROOT)
