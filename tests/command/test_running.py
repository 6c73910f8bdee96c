import json

import numpy as np
import pytest
import pyvista
from helpers import command, launch

import fem_transport as ft
from fem_transport._cli.main import main

QUICK = "--start", "blend", "--tol", "0.05"


def test_a_geodesic_on_two_ranks_from_files_to_files(pair, tmp_path):
    out = tmp_path / "out"
    done = command("geodesic", *pair, "-o", out, "--steps", 3, *QUICK, ranks=2)
    assert done.returncode == 0, done.stderr
    for word in ("distance", "transport", "source", "viscous", str(out)):
        assert done.stdout.count(word) == 1
    assert done.stderr.count("level 1 ") == 1
    assert "\r" not in done.stderr
    names = {"summary.json", "result.npz", "path.xdmf", "path.h5", "overview.png", "path.gif"}
    assert {file.name for file in out.iterdir()} == names | {
        "open_in_paraview.py",
        "mesh.xdmf",
        "mesh.h5",
    }
    path, summary = ft.load(out), json.loads((out / "summary.json").read_text())
    assert summary["distance"] ** 2 == pytest.approx(summary["history"][-1]["energy"], rel=0.1)
    reader = pyvista.get_reader(out / "path.xdmf")
    reader.set_active_time_point(1)
    step = reader.read()
    columns, heights = np.rint(24 * step.points[:, :2].T).astype(int)
    assert step["intensity"] == pytest.approx(path.images[1][24 - heights, columns], abs=1e-6)


def test_barycentre_distances_and_benamou_brenier(pair, tmp_path, capsys):
    common = [*map(str, pair), "--size", "13", "--steps", "2", "--tol", "0.05", "-o"]
    assert main(["barycenter", *common, str(tmp_path / "mean"), *QUICK, "--weights", "3", "1"]) == 0
    assert main(["distances", *common, str(tmp_path / "matrix"), *QUICK]) == 0
    assert main(["geodesic", *common, str(tmp_path / "flow"), "--method", "benamou-brenier"]) == 0
    assert ft.load(tmp_path / "mean").weights == pytest.approx([0.75, 0.25])
    assert (tmp_path / "matrix/distances.csv").read_text().count("a.npy") == 2
    assert ft.load(tmp_path / "flow").velocities.shape == (2, 13, 13, 2)
    assert capsys.readouterr().err.count("reduced") == 3


def test_stopping_at_max_sweeps_warns_and_succeeds(pair, tmp_path):
    done = command(
        "geodesic",
        *pair,
        "-o",
        tmp_path / "out",
        "--max-sweeps",
        1,
        "--steps",
        2,
        "--quiet",
        *QUICK,
    )
    assert (done.returncode, done.stdout) == (0, "")
    assert done.stderr.count("has not converged") == 1
    assert not ft.load(tmp_path / "out").converged


def test_petsc_options_reach_both_solvers(pair, tmp_path):
    done = command(
        *("geodesic", *pair, "-o", tmp_path / "out", "--size", 9, "--steps", 2, "--quiet"),
        *("-deformation_pc_type", "sor", "-deformation_snes_view", "-log_view"),
        env={"PETSC_OPTIONS": "-intensity_ksp_type cr -intensity_ksp_view"},
    )
    assert done.returncode == 0, done.stderr
    for expected in ("type: sor", "type: cr", "Starts", "Level 0", "SNESSolve", "KSPSolve"):
        assert expected in done.stdout


def test_petsc_options_of_a_call_end_with_it(capfd):
    for options in ({"intensity_ksp_monitor": None}, {}):
        ft.geodesic(np.eye(3), 1 - np.eye(3), steps=2, quiet=True, petsc_options=options)
        assert ("KSP Residual norm" in capfd.readouterr().out) == bool(options)


def test_ranks_with_empty_caches_of_their_own_say_once_that_they_compile(pair, tmp_path):
    source = f"""if 1:
        import os, sys
        os.environ["FEM_TRANSPORT_CACHE"] = "{tmp_path}/cache" + str(os.getpid())
        from fem_transport._cli.main import main
        sys.exit(main())
    """
    done = launch(
        "-c",
        source,
        "geodesic",
        *pair,
        "-o",
        tmp_path / "out",
        "--size",
        5,
        *QUICK,
        "--polish",
        "off",
        ranks=2,
    )
    assert done.returncode == 0, done.stderr
    assert done.stderr.count("Compiling") == 1


def test_a_missing_compiler_is_named_once(pair, tmp_path):
    done = command(
        "geodesic", *pair, "-o", tmp_path / "out", ranks=2, env={"CC": "no-such-compiler"}
    )
    assert done.returncode == 1
    assert done.stderr.count("no-such-compiler") == 1


def test_a_failure_on_one_rank_ends_the_job(pair, tmp_path):
    source = """if 1:
        import sys
        from mpi4py import MPI
        from fem_transport._cli.main import main
        from fem_transport._solvers.alternating.assembly import Assembler
        run = Assembler.assemble
        def fail(self, name, *rest):
            finest = self.space.domain.shape == (25, 25)
            if MPI.COMM_WORLD.rank == 1 and name == "intensity_action" and finest:
                raise ZeroDivisionError("planted")
            return run(self, name, *rest)
        Assembler.assemble = fail
        sys.exit(main())
    """
    done = launch(
        "-c", source, "geodesic", *pair, "-o", tmp_path / "out", "--steps", 2, *QUICK, ranks=2
    )
    assert done.returncode == 1
    assert "planted" in done.stderr
    assert not (tmp_path / "out/summary.json").exists()
