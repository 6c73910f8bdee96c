"""A user's terms, from the keyword to the folder and back."""

import json

import numpy as np
import pytest
from helpers import bump, solve

import fem_transport as ft
from fem_transport._results.report import closing_lines

A, B = (bump((9, 9), centre, 0.35) for centre in (0.4, 0.6))
DRAG = {"drag": lambda step: 5 * step.u[0] ** 2}
BRIEF = {"steps": 2, "start": "blend", "max_sweeps": 3}

pytestmark = pytest.mark.filterwarnings("ignore:The (solve|result)")


def test_a_path_saves_and_loads_without_the_function(tmp_path):
    path = solve(A, B, terms=DRAG, **BRIEF, output=tmp_path)
    energy, summary = path.energy, json.loads((tmp_path / "summary.json").read_text())
    assert energy.extra["drag"] > 0
    three = energy.transport + energy.source + energy.viscous
    assert path.distance**2 == pytest.approx(three + energy.extra["drag"])
    assert ft.load(tmp_path).energy == energy
    assert (summary["format"], summary["energy"]["total"]) == (2, energy.total)
    assert "drag" in closing_lines(path._record)[1]

    again = BRIEF | {"output": tmp_path, "resume": True}
    assert solve(A, B, terms=DRAG, **again).energy == energy
    for other in (None, {"drag": lambda step: 6 * step.u[0] ** 2}):
        with pytest.raises(ft.InputError, match="other terms"):
            solve(A, B, terms=other, **again)

    del summary["energy"]["extra"]
    (tmp_path / "summary.json").write_text(json.dumps(summary))
    with pytest.raises(ft.InputError, match="do not add up"):
        ft.load(tmp_path)


def test_a_barycentre_weighs_the_terms_of_all_its_paths(tmp_path):
    ft.barycentre([A, B, B.T], [3, 1, 0], terms=DRAG, **BRIEF, quiet=True, output=tmp_path)
    mean = ft.load(tmp_path)
    drags = [path.energy.extra["drag"] for path in mean.paths]
    assert min(drags) > 0
    assert mean.energy.extra["drag"] == pytest.approx(mean.weights @ drags)


def test_distances_count_the_terms():
    both = [solve(*ends, terms=DRAG, **BRIEF).distance for ends in ((A, B), (B, A))]
    assert ft.distances([A, B], terms=DRAG, **BRIEF, quiet=True)[0, 1] == pytest.approx(
        np.mean(both)
    )


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"terms": DRAG["drag"]}, "terms= must map"),
        ({"terms": []}, "terms= must map"),
        ({"terms": {"source": DRAG["drag"]}}, "'source'"),
        ({"terms": {"total": DRAG["drag"]}}, "'total'"),
        ({"terms": {1: DRAG["drag"]}}, "name"),
        ({"terms": {"drag": 5}}, "'drag'.* function"),
        ({"terms": DRAG, "method": "benamou-brenier"}, "benamou-brenier.*terms="),
    ],
)
def test_bad_terms_are_refused(options, cause):
    with pytest.raises(ft.InputError, match=cause):
        solve(A, B, **options)
