"""A pair that is nearer by way of a third image is solved again from that detour."""

import json

import numpy as np
import pytest
from helpers import script

import fem_transport as ft
from fem_transport._fem.domain import Grid
from fem_transport._paths.detour import Detour, Leg
from fem_transport._paths.flow import GridPath
from fem_transport._tasks import supervisor
from fem_transport._tasks.solve_job import SolveJob

# Neighbours overlap, and the others do not.
PULSES = [np.exp(-(((np.arange(25) - middle) / 2) ** 2)) for middle in (6, 10, 14, 18)]
OPTIONS = {"steps": 2, "delta": 0.01, "gamma": 1e-4, "tol": 0.01, "quiet": True}
SOLVE = SolveJob.solve


def fading(job, problem, *arguments):
    """Stand in for starts that miss a motion: without a guess, distant pulses only fade."""
    is_lost = not problem.guess and (problem.start * problem.ends[0]).max() < 0.01
    return SOLVE(job, problem, *arguments, **{"gamma": 1e4} if is_lost else {})


def excess(matrix):
    detours = (matrix[:, :, None] + matrix).min(axis=1)
    return (matrix / np.maximum(detours, 1e-9)).max()


def test_a_detour_follows_its_legs_in_either_direction():
    line = Grid.of_pixels((5,), False)
    images = np.array([np.zeros((5, 1)), np.ones((5, 1))])
    there, back = (GridPath(line, images, np.full((1, 5, 1), u), False) for u in (0.1, -0.3))
    detour, point = Detour((Leg(there, False), Leg(back, True)), 0.25), np.array([[0.2]])
    assert detour.carry(point, 0.125, 0.5) == pytest.approx(0.35)
    assert detour.carry(point + 0.4, 1, 0) == pytest.approx(0.2)
    assert [detour.image(t).mean() for t in (0.125, 0.25, 1)] == pytest.approx([0.5, 1, 0])


@pytest.mark.parametrize(
    ("order", "more"), [((2, 0, 3, 1), {"method": "material"}), ((2, 0, 1), {"polish": "off"})]
)
def test_detours_lead_out_of_a_fade(order, more, monkeypatch):
    monkeypatch.setattr(SolveJob, "solve", fading)
    assert excess(ft.distances([PULSES[i] for i in order], **OPTIONS, **more)) < 1.15


def test_a_short_cut_that_stays_is_named(monkeypatch, caplog):
    monkeypatch.setattr(SolveJob, "solve", fading)
    assert excess(ft.distances(PULSES[:3], method="material", start="blend", **OPTIONS)) > 1.5
    assert "From image 1 to image 3, the way by image 2 is" in caplog.text


def test_a_disc_at_three_places_in_a_row():
    rows, columns = np.indices((12, 28))
    discs = [1 / (1 + np.exp(2 * np.hypot(rows - 6, columns - c) - 4)) for c in (6, 13, 21)]
    assert excess(ft.distances(discs, method="material", quiet=True)) < 1.15


def test_a_run_resumes_among_its_detours(monkeypatch, tmp_path):
    options, stored = OPTIONS | {"method": "material", "output": tmp_path, "overwrite": True}, []
    monkeypatch.setattr(SolveJob, "solve", fading)
    monkeypatch.setattr(
        supervisor.Supervisor, "store", lambda _, header, fields: stored.append(json.dumps(header))
    )
    whole = ft.distances(PULSES, **options)
    header = json.loads(stored[-1])
    # The pair of the outer pulses comes last. A mark on an earlier detour must survive.
    assert len(header["pairs"]) == 10
    header["pairs"][-2][0] *= 0.99
    del header["pairs"][-1]
    monkeypatch.setattr(supervisor.Supervisor, "stored_header", lambda _: header)
    resumed = ft.distances(PULSES, **options)
    assert resumed[1, 3] == pytest.approx(0.99 * whole[1, 3], rel=1e-6)
    # The mark moves the time at which the last detour turns, and with it that descent.
    assert resumed == pytest.approx(whole, rel=0.1)


def test_ranks_share_the_legs_of_a_detour():
    printed = script(
        """
        from mpi4py import MPI
        import fem_transport as ft
        from solvers.test_triangles import OPTIONS, PULSES, SolveJob, excess, fading

        SolveJob.solve = fading
        for more in {"method": "material"}, {"polish": "off", "time_groups": 1}:
            matrix = ft.distances(PULSES[1:], **OPTIONS, **more)
            if MPI.COMM_WORLD.rank == 0:
                print(excess(matrix))
        """,
        ranks=2,
    )
    assert [float(line) < 1.15 for line in printed.split()] == [True, True]
