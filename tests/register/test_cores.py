"""Threads and ranks share a registration, and do not change it."""

import threading

import numpy as np
from helpers import script
from motions import PHOTO, Views, register

from fem_transport._solvers.matching import energy


def test_threads_share_the_cells_and_find_the_same_map(monkeypatch):
    views, call, callers, maps = Views(PHOTO, (128, 128)), energy.call, set(), []

    def recorded(*arguments):
        callers.add(threading.current_thread().name)
        return call(*arguments)

    monkeypatch.setattr(energy, "call", recorded)
    for count in 1, 3:
        monkeypatch.setenv("FEM_TRANSPORT_THREADS", str(count))
        maps.append(register(views.a, views.b).positions)
        assert (len(callers) > 1) == (count > 1)
    assert np.array_equal(*maps)


def test_two_ranks_have_one_thread_each_and_find_what_one_does():
    script(
        """
        from mpi4py import MPI
        import numpy as np, pytest, fem_transport as ft
        from fem_transport._fem.threads import thread_count
        from motions import SAMPLES, clouds, register
        a, b = (SAMPLES / f"heart_{end}.png" for end in "ab")
        shared, alone = (register(a, b, comm=c) for c in (None, MPI.COMM_SELF))
        assert abs(shared.deformation() - alone.deformation()).mean() < 0.1 / 128
        assert shared.warped.dtype == np.uint8 and shared.reliable and thread_count() == 1
        assert register(clouds((40, 40)), clouds((40, 40), seed=1)).reliable is False
        with pytest.raises(ft.SolverError, match="stall"):
            register(a, b, petsc_options={"deformation_snes_linesearch_damping": 0})
        """,
        ranks=2,
        env={"FEM_TRANSPORT_THREADS": "2"},
    )
