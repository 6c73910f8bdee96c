"""Imports stand at the top of a file, with named exceptions. `make lint` checks their direction."""

import ast
from collections import Counter

from helpers import ROOT, script

PACKAGE = ROOT / "fem_transport"
# The modules that may put off any import, and why.
GATES = {
    "_results/functions.py": "only functions() of a result needs DOLFINx",
    "_tasks/functions.py": "only a call with Functions needs DOLFINx this early",
    "_tasks/interpolate/between.py": "PETSc must start with the call's options",
    "_tasks/job.py": "PETSc must start with the call's options",
    "_tasks/register/run.py": "PETSc must start with the call's options",
    "_cli/frames_command.py": "--help loads no NumPy",
    "_cli/main.py": "--help starts no MPI",
    "_cli/result_commands.py": "--help loads no NumPy",
    "_cli/solve_commands.py": "--help loads no NumPy",
    "_fem/parallel/launcher.py": "--help starts no MPI",
    "_fem/parallel/runtime.py": "it starts MPI and PETSc",
    "_io/formats/itk_field.py": "only some registrations need SimpleITK",
    "_results/storage/distances.py": "only the heat map needs Matplotlib",
}
# Slow libraries that few runs need. The module that calls one may load it when it does.
SLOW = {"ffcx", "imageio_ffmpeg", "meshio", "nibabel", "scipy"}


def late_imports(file):
    functions = (n for n in ast.walk(ast.parse(file.read_text())) if isinstance(n, ast.FunctionDef))
    return {
        (getattr(node, "module", None) or node.names[0].name).partition(".")[0]
        for function in functions
        for node in ast.walk(function)
        if isinstance(node, ast.Import | ast.ImportFrom)
    }


def test_only_named_modules_import_inside_functions():
    late = {
        file.relative_to(PACKAGE).as_posix()
        for file in PACKAGE.rglob("*.py")
        if late_imports(file) - SLOW
    }
    assert late == GATES.keys()


def test_no_two_classes_have_the_same_name():
    nodes = (
        node for file in PACKAGE.rglob("*.py") for node in ast.walk(ast.parse(file.read_text()))
    )
    names = Counter(node.name.lstrip("_") for node in nodes if isinstance(node, ast.ClassDef))
    assert len(names) > 100 and [name for name, count in names.items() if count > 1] == []


def test_help_loads_no_numpy_and_the_public_names_no_mpi():
    script("""
        import subprocess, sys
        subprocess.run([sys.executable, "-c", '''if 1:
            import contextlib, sys, fem_transport as ft
            from fem_transport._cli.main import main
            with contextlib.suppress(SystemExit):
                main(["geodesic", "--help"])
            assert not {"numpy", "mpi4py"} & sys.modules.keys()
            from fem_transport import *
            assert not {"mpi4py", "petsc4py", "dolfinx", "matplotlib"} & sys.modules.keys()
        '''], check=True)
    """)
