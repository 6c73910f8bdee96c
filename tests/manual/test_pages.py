"""The manual's commands and snippets run as printed, and its generated pages are current.

Each page runs in a folder that holds only what `fem-transport example` writes, on a copy of the
package that pip has built and installed. To keep that quick, the copy stops each level after two
sweeps, and solves on a coarser grid or mesh. The default method also gets only one start.

A comment on the line above a block changes how it is treated:

    <!-- not run: REASON -->     leaves it out
    <!-- file: NAME -->          writes it to that file
"""

import os
import re
import runpy
import shutil
import subprocess
import sys

import pytest
from helpers import ENVIRONMENT, ROOT, command, launch

BLOCK = re.compile(
    r"^(?:<!-- (not run|file): (.+?) -->\n)?```(sh|bash|shell|console|python)\n(.*?)^```$",
    re.MULTILINE | re.DOTALL,
)

# This is appended to the module through which every command and call computes.
LESS_EFFORT = """
_compute = compute


def compute(task, arguments, **rest):
    if "max_sweeps" in arguments:
        arguments = {**arguments, "max_sweeps": 2}
        if arguments["method"] == "material":
            arguments["cell"] *= 3
        else:
            size = OPTIONS["size"].checked(arguments["size"])
            arguments["size"] = min(size, 17) if isinstance(size, int) else 17
        if arguments["method"] == "accelerated" and arguments["start"] is None:
            arguments["start"] = "blend"
    return _compute(task, arguments, **rest)
"""


def steps_of(page):
    """Yield a line of Python for each block. The Python blocks of a page share their names."""
    for mark, name, language, code in BLOCK.findall(page.read_text("utf-8")):
        if mark == "file":
            yield f"import pathlib; pathlib.Path({name!r}).write_text({code!r}, 'utf-8')"
        elif not mark and language == "python":
            yield f"exec({code!r})"
        elif not mark:
            yield f"shell({code!r})"


PAGES = [
    page
    for page in (ROOT / "README.md", *ROOT.glob("docs/*.md"))
    if any(steps_of(page)) and page.stem != "add-a-method"  # That page has a test of its own.
]


@pytest.fixture(scope="session")
def installed(tmp_path_factory):
    source, site = tmp_path_factory.mktemp("source"), tmp_path_factory.mktemp("site")
    shutil.copytree(ROOT / "fem_transport", source / "fem_transport")
    for name in "pyproject.toml", "setup.py", "README.md", "LICENSE":
        shutil.copy(ROOT / name, source)
    offline = "--no-deps", "--no-build-isolation", "--no-index"
    done = launch("-m", "pip", "install", *offline, "--target", site, source)
    assert done.returncode == 0, done.stderr
    with (site / "fem_transport/_tasks/calls.py").open("a") as calls:
        calls.write(LESS_EFFORT)
    return site


@pytest.mark.parametrize("page", sorted(PAGES), ids=lambda page: page.stem)
def test_a_page_runs_as_printed(page, installed, tmp_path):
    opening = [
        "import os, subprocess, fem_transport",
        f"assert fem_transport.__file__.startswith({str(installed)!r})",
        "def shell(code): subprocess.run(['bash', '-exc', code], check=True, env=os.environ)",
    ]
    if page.name != "README.md":
        shutil.copytree(installed / "fem_transport/_cli/samples", tmp_path, dirs_exist_ok=True)
    path = f"{installed / 'bin'}{os.pathsep}{ENVIRONMENT['PATH']}"
    done = subprocess.run(
        [sys.executable, "-c", "\n".join([*opening, *steps_of(page)])],
        cwd=tmp_path,
        env=ENVIRONMENT | {"PYTHONPATH": str(installed), "PATH": path},
        capture_output=True,
        text=True,
        timeout=400,
    )
    assert done.returncode == 0, done.stdout + done.stderr


def test_every_block_of_the_readme_runs_but_the_installation():
    text = (ROOT / "README.md").read_text("utf-8")
    assert len(list(steps_of(ROOT / "README.md"))) == text.count("```") / 2 - 1 > 0


def test_the_references_are_those_of_the_code():
    for page, text in runpy.run_path(str(ROOT / "docs/tools/reference.py"))["pages"]().items():
        assert page.read_text("utf-8") == text, "run make reference"


def test_the_files_that_the_architecture_names_exist():
    text = (ROOT / "docs/architecture.md").read_text("utf-8")
    named = re.findall(r"`((?:_\w+|tests)/[\w/.]+|\w+\.py)`", text)
    assert len(named) > 40
    assert [
        n for n in named if not any((ROOT / d / n).exists() for d in ("", "fem_transport"))
    ] == []


def test_the_method_that_the_manual_adds_is_the_cross_fade(installed, tmp_path):
    shutil.copytree(installed / "fem_transport", tmp_path / "fem_transport")
    solvers = tmp_path / "fem_transport/_solvers"
    (solvers / "fade").mkdir()
    for _, name, _, code in BLOCK.findall((ROOT / "docs/add-a-method.md").read_text("utf-8")):
        (solvers / "fade" / name).write_text(code, "utf-8")
    listing = (solvers / "__init__.py").read_text("utf-8")
    added = "from fem_transport._solvers import fade\n_PACKAGES = fade, "
    (solvers / "__init__.py").write_text(listing.replace("_PACKAGES = ", added), "utf-8")
    source = """if 1:
        import numpy as np, fem_transport as ft
        path = ft.geodesic(np.zeros((17, 17)), np.ones((17, 17)), method="fade", delta=0.25)
        assert np.allclose(path.images[2], 0.25) and path.distance == 2
        ft.barycentre(path.images, method="fade")
    """
    done = subprocess.run(
        [sys.executable, "-c", source],
        cwd=tmp_path,
        env=ENVIRONMENT,
        capture_output=True,
        text=True,
    )
    assert done.stderr.endswith("InputError: method='fade' has no barycentres.\n"), done.stderr


def test_example_runs_twice_but_replaces_no_file_of_the_user(tmp_path):
    for _ in range(2):
        assert command("example", "-o", tmp_path).returncode == 0
    credits = (tmp_path / "SAMPLES.md").read_text("utf-8")
    assert all(f"`{file.name}`" in credits for file in tmp_path.glob("*") if file.suffix != ".md")
    (tmp_path / "a.png").unlink()
    (tmp_path / "c.png").write_text("mine")
    done = command("example", "-o", tmp_path)
    assert done.returncode == 2 and "c.png exists" in done.stderr
    assert (tmp_path / "c.png").read_text() == "mine" and not (tmp_path / "a.png").exists()
