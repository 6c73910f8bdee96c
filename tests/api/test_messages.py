"""A message names options as its reader writes them, and a script can catch or silence it."""

import logging
import pickle
from dataclasses import replace

import numpy as np
import pytest
from helpers import script, solve

import fem_transport as ft
from fem_transport._api.job import Job
from fem_transport._errors import command_line, worded

WORDINGS = {
    "--lame-mu must be positive, not '--grey'.": "lame_mu= must be positive, not '--grey'.",
    "With --gamma 0 use --method benamou-brenier.": "With gamma=0 use method='benamou-brenier'.",
    "Give --fit pad, or --grey (or --invert).": "Give fit='pad', or grey=True (or invert=True).",
    "--size N or --size full; --scale 1e-3.": "size=N or size='full'; scale=1e-3.",
    "--slice AXIS:INDEX, as in --slice 3:0": "slice='AXIS:INDEX', as in slice='3:0'",
    "--mesh takes quadrilaterals": "mesh= takes quadrilaterals",
}


@pytest.mark.parametrize("message", WORDINGS)
def test_flags_become_keywords_in_python_only(message):
    error = pickle.loads(pickle.dumps(ft.InputError(message)))
    assert error.args == (WORDINGS[message],)
    with command_line():
        assert str(ft.SolverError(message)) == message


def test_other_programs_flags_stay():
    assert worded("Try srun --mpi pmi2, or --help.") == "Try srun --mpi pmi2, or --help."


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
    real = Job.solve
    doubt = {"converged": False, "warnings": ("Raise --size.",)}
    monkeypatch.setattr(Job, "solve", lambda *arguments: replace(real(*arguments), **doubt))
    with pytest.warns(RuntimeWarning) as caught:
        ft.distances([np.eye(3)] * 3, quiet=True)
    assert [str(warning.message) for warning in caught] == ["Raise size=."]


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
