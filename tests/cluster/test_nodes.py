"""Jobs end, on several nodes and after a failure, and their ranks agree on what has happened."""

import os
import signal
import sysconfig
from pathlib import Path

import numpy as np
import pytest
from helpers import bump, launch, script

import fem_transport as ft
from fem_transport._fem.parallel import launcher

NETWORK = "MPIR_CVAR_CH4_NETMOD"
packaged_mpich = pytest.mark.skipif(not launcher._has_packaged_mpich(), reason="another MPI")


@pytest.fixture
def words(tmp_path):
    """The arguments of a small geodesic."""
    for name, centre in ("a", 0.4), ("b", 0.6):
        np.save(tmp_path / f"{name}.npy", bump((17, 17), centre, 0.3))
    return "geodesic", tmp_path / "a.npy", tmp_path / "b.npy", "--steps", 2, "-o", tmp_path / "out"


@packaged_mpich
@pytest.mark.parametrize("first", ["fem_transport", "mpi4py.MPI, dolfinx"])
def test_two_nodes_with_two_ranks_each_divide_the_mesh(first, words):
    source = f"import {first}, sys; from fem_transport._cli.main import main; sys.exit(main())"
    two_nodes = {"MPIR_CVAR_NUM_CLIQUES": "2", "FI_PROVIDER": "tcp", "FI_TCP_IFACE": "lo"}
    start_up = Path(sysconfig.get_path("purelib"), "fem_transport.pth")
    assert first == "fem_transport" or start_up.exists(), "install the package with pip"
    done = launch("-c", source, *words, "--time-groups", 1, ranks=4, env=two_nodes)
    assert done.returncode == 0, done.stderr
    assert ft.load(words[-1]).converged


@packaged_mpich
@pytest.mark.parametrize(
    ("variables", "network"),
    [
        ({"PMI_SIZE": "4", "MPI_LOCALNRANKS": "2"}, "ofi"),
        ({"PMI_SIZE": "4", "SLURM_STEP_NUM_NODES": "2"}, "ofi"),
        ({"PMI_SIZE": "4", "MPI_LOCALNRANKS": "2", NETWORK: "ucx"}, "ucx"),
        ({"PMI_SIZE": "4", "MPI_LOCALNRANKS": "2", "MPICH_CH4_NETMOD": "ucx"}, None),
        ({"PMI_SIZE": "4", "MPI_LOCALNRANKS": "4"}, None),
        ({}, None),
    ],
)
def test_the_network_is_chosen_only_across_nodes_and_the_user_wins(variables, network):
    done = launch("-c", f"import fem_transport, os; print(os.getenv({NETWORK!r}))", env=variables)
    assert done.stdout == f"{network}\n", done.stderr


@pytest.mark.parametrize(
    ("place", "fault", "message"),
    [
        ("Supervisor.report", "os.kill(os.getpid(), 9)", ""),
        ("Supervisor.report", "MPI.COMM_WORLD.send(0, 99)", "rank 1 failed"),
        ("Job.__init__", "MPI.COMM_WORLD.send(0, 99)", "rank 1 failed"),
        ("Job.__init__", "bytearray(2**62)", "MemoryError"),
    ],
)
def test_a_fault_on_one_rank_ends_the_job(place, fault, message, words):
    source = f"""if 1:
        import os, sys
        from mpi4py import MPI
        from fem_transport._cli.main import main
        from fem_transport._tasks.job import Job, Supervisor
        if MPI.COMM_WORLD.rank == 1:
            {place} = lambda *_: {fault}
        sys.exit(main())
    """
    done = launch("-c", source, *words, ranks=2)
    assert done.returncode != 0 and message in done.stderr
    assert not (words[-1] / "summary.json").exists()


def test_an_error_of_mpi_on_one_rank_ends_a_script(words):
    source = """if 1:
        import sys, fem_transport as ft
        from mpi4py import MPI
        from fem_transport._tasks.job import Job
        if MPI.COMM_WORLD.rank == 1:
            Job.__init__ = lambda *_: MPI.COMM_WORLD.send(0, 99)
        ft.geodesic(*sys.argv[1:])
    """
    done = launch("-c", source, *words[1:3], ranks=2)
    assert done.returncode != 0 and "rank 1 failed" in done.stderr


def test_a_save_on_rank_0_alone_does_not_answer_for_a_later_one(tmp_path):
    script(
        f"""
        import os, numpy as np, pytest, fem_transport as ft
        from contextlib import nullcontext
        from mpi4py import MPI
        from fem_transport._fem.parallel import collective

        os.chdir({str(tmp_path)!r})
        rank = MPI.COMM_WORLD.rank
        path = ft.geodesic(np.eye(5), np.ones((5, 5)), steps=2, start="blend", quiet=True)
        if rank == 0:
            path.save("one")
        with pytest.raises(ft.InputError, match="one"):
            path.save("one")
        if rank == 0:
            pytest.raises(ft.InputError, path.save, "one")
        path.save("two")
        assert os.path.exists("two/summary.json")
        for folder, ranks in ("alone", 1), ("one", 2):  # Only the folders tell these apart.
            if rank < ranks:
                with pytest.raises(ft.InputError) if folder == "one" else nullcontext():
                    path.save(folder)

        collective._PATIENCE = 0  # From here on, the ranks call from lines of their own.
        if rank == 0:
            path.save("three")
            pytest.raises(ft.InputError, path.save, "two")
        else:
            path.save("three")
            pytest.raises(ft.InputError, path.save, "two")
        """,
        ranks=2,
    )


@pytest.mark.parametrize(
    ("number", "output", "status"),
    [(signal.SIGTERM, True, 143), (signal.SIGINT, True, 130), (signal.SIGTERM, False, -15)],
)
def test_a_stopped_script_that_uses_dolfinx_has_the_signals_status(number, output, status, words):
    source = f"""if 1:
        from mpi4py import MPI
        import os, sys, dolfinx.fem.petsc, fem_transport as ft
        from fem_transport._tasks.supervisor import Supervisor
        Supervisor.report = lambda *_: os.kill(os.getpid(), {int(number)})
        ft.geodesic(*sys.argv[1:3], steps=2, output=sys.argv[3] if {output} else None)
    """
    done = launch("-c", source, *words[1:3], words[-1])
    assert done.returncode == status and "PETSC ERROR" not in done.stderr, done.stderr
    assert ("resume=True" in done.stderr) == (words[-1] / "checkpoint.npz").exists() == output


@pytest.mark.parametrize("shell", ["sh", "bash"])
def test_a_signal_during_compilation_is_no_failure_of_the_compiler(shell, words, tmp_path):
    """The compiler's wrapper signals itself and the run, as a batch system would.

    Some shells unblock all signals once they have run a program, and others do not.
    """
    (wrapper := tmp_path / "wrapper").write_text(
        f"""if mkdir {tmp_path}/signalled; then sleep 0; kill $PPID $$; fi; exec cc "$@"\n"""
    )
    variables = {"CC": f"{shell} {wrapper}", "FEM_TRANSPORT_CACHE": os.fspath(tmp_path / "cache")}
    done = launch("-m", "fem_transport", *words, "--method", "material", env=variables)
    assert done.returncode == 143 and "Stopped by SIGTERM" in done.stderr, done.stderr
