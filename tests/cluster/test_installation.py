"""pip leaves a DOLFINx of the user's own alone, and one that cannot work is refused by name."""

import os
import shutil
import subprocess
import venv

import pytest
import setuptools
from helpers import ENVIRONMENT, ROOT, command

PLAIN = {name: value for name, value in ENVIRONMENT.items() if name != "PYTHONPATH"}


@pytest.fixture
def empty(tmp_path):
    """The Python of an empty environment, and its folder of packages."""
    venv.create(tmp_path / "env", symlinks=True)
    return tmp_path / "env/bin/python", next(tmp_path.glob("env/lib/python*/site-packages"))


def pretend(folder, *packages):
    for name in packages:
        (folder / name).mkdir(parents=True)
        (folder / name / "__init__.py").touch()


@pytest.mark.parametrize(
    ("installed", "on_path", "takes_wheel"),
    [
        ([], [], True),
        (["dolfinx", "petsc4py", "dolfinx_solver"], [], True),
        (["dolfinx"], [], False),
        (["petsc4py"], [], False),
        ([], ["dolfinx"], False),
    ],
)
def test_the_wheel_is_required_only_where_it_overwrites_nothing(
    installed, on_path, takes_wheel, empty, tmp_path
):
    (python, site), source, tools = empty, tmp_path / "source", tmp_path / "tools"
    pretend(site, *installed)
    pretend(tmp_path / "module", *on_path)
    pretend(source, "fem_transport")
    for name in "pyproject.toml", "setup.py", "README.md", "LICENSE", "fem_transport/_version.py":
        shutil.copy(ROOT / name, source / name)
    tools.mkdir()
    for name in "setuptools", "_distutils_hack":
        os.symlink(f"{setuptools.__path__[0]}/../{name}", tools / name)
    for record in tools.joinpath("setuptools").resolve().parent.glob("setuptools-*-info"):
        os.symlink(record, tools / record.name)
    # Like pip, the shell hides the user's path from the build.
    build = f"PYTHONPATH={tools} {python} setup.py --quiet egg_info; exit $?"
    user = PLAIN | {"PYTHONPATH": str(tmp_path / "module")}
    subprocess.run(["sh", "-c", build], cwd=source, env=user, check=True)
    required = (source / "fem_transport.egg-info/requires.txt").read_text()
    assert "numpy" in required and ("dolfinx-solver-real" in required) == takes_wheel


@pytest.mark.parametrize(
    ("installed", "on_path", "cure"),
    [
        (["fenics_dolfinx-0.11.0.dist-info"], [], "Delete this environment"),
        ([], ["dolfinx"], "pip uninstall dolfinx-solver-real mpich"),
    ],
)
def test_the_import_notices_mixed_builds(installed, on_path, cure, empty, tmp_path):
    python, site = empty
    pretend(site, "dolfinx", "dolfinx_solver", *installed)
    pretend(tmp_path / "module", *on_path)
    done = subprocess.run(
        [python, "-c", "import fem_transport"],
        env=PLAIN | {"PYTHONPATH": f"{ROOT}:{tmp_path / 'module'}"},
        capture_output=True,
        text=True,
    )
    assert "ImportError" in done.stderr and cure in done.stderr


@pytest.mark.parametrize("version", ["0.9.0", "0.12.0.dev0"])
def test_another_version_of_dolfinx_is_refused_by_name(version, tmp_path):
    pretend(tmp_path, record := f"fenics_dolfinx-{version}.dist-info")
    (tmp_path / record / "METADATA").write_text(f"Name: fenics-dolfinx\nVersion: {version}\n")
    variables = {"PYTHONPATH": f"{tmp_path}:{ROOT}"}
    done = command("geodesic", "a.png", "b.png", "-o", tmp_path / "out", ranks=2, env=variables)
    assert done.returncode == 2 and "Traceback" not in done.stderr
    assert done.stderr.count(f"needs DOLFINx 0.10 or 0.11, and this is DOLFINx {version}.") == 1
