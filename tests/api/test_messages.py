"""A message names options as its reader writes them, and a script can catch or silence it."""

import logging
from dataclasses import replace

import numpy as np
import pytest
from helpers import script, solve

import fem_transport as ft
from fem_transport._errors import command_line, flag
from fem_transport._tasks.solve_job import SolveJob


@pytest.mark.parametrize(
    "option, in_python, in_the_shell",
    [
        (["lame_mu"], "lame_mu=", "--lame-mu"),
        (["grey", True], "grey=True", "--grey"),
        (["gamma", 0], "gamma=0", "--gamma 0"),
        (["scale", 1 / 3], "scale=0.333333", "--scale 0.333333"),
        (["fit", "pad"], "fit='pad'", "--fit pad"),
        (["size", "N"], "size=N", "--size N"),
        (["slice", "AXIS:INDEX"], "slice='AXIS:INDEX'", "--slice AXIS:INDEX"),
        (["window", (-1, 1)], "window=(-1, 1)", "--window -1 1"),
    ],
)
def test_an_option_is_spelled_as_its_reader_types_it(option, in_python, in_the_shell):
    assert flag(*option) == in_python
    with command_line():
        assert flag(*option) == in_the_shell


@pytest.mark.parametrize(
    "name", ["--nan.npy", "a--nan", "--nan/a.npy", "my --nan scan.npy", "--nan"]
)
def test_a_file_keeps_its_name(name, tmp_path):
    file = tmp_path / name
    file.parent.mkdir(exist_ok=True)
    with file.open("wb") as stream:
        np.save(stream, np.full((3, 3), np.nan))
    with pytest.raises(ft.InputError, match="nan=") as caught:
        ft.read_image(file)
    assert str(file) in str(caught.value)


def test_a_warning_names_the_keyword_and_points_at_the_call():
    with pytest.warns(RuntimeWarning, match="max_sweeps=1 ") as caught:
        ft.geodesic(np.eye(5), np.eye(5)[::-1], steps=2, max_sweeps=1, quiet=True)
    assert [warning.filename for warning in caught] == [__file__]


def test_distances_pass_on_why_a_pair_has_not_converged(monkeypatch):
    real = SolveJob.solve
    doubt = {"converged": False, "warnings": ("Too coarse.",)}
    monkeypatch.setattr(SolveJob, "solve", lambda *arguments: replace(real(*arguments), **doubt))
    with pytest.warns(RuntimeWarning) as caught:
        ft.distances([np.eye(3)] * 3, quiet=True)
    assert [str(warning.message) for warning in caught] == ["Too coarse."]


def test_notes_go_through_logging(caplog):
    solve(np.eye(9), np.eye(9), size=5)
    (record,) = (record for record in caplog.records if "reduced" in record.message)
    assert (record.name, record.levelno) == ("fem_transport", logging.WARNING)


def test_notes_show_until_a_script_silences_them():
    printed = script("""
        import logging, sys, numpy as np, fem_transport as ft
        sys.stderr = sys.stdout
        ft.geodesic(np.eye(9), np.eye(9), size=5, quiet=True)
        logging.getLogger("fem_transport").setLevel(logging.ERROR)
        ft.geodesic(np.eye(9), np.eye(9), size=5, quiet=True)
    """)
    assert printed.count("reduced") == 1
