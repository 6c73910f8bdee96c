"""The manual's commands and snippets run as printed, and its generated pages are current.

Each page runs in a folder that holds only what `fem-transport example` writes, on a copy of the
package that pip has built and installed. A comment on the line above a block can change that:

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


def steps_of(page):
    """A line of Python for each block. The Python blocks of a page share their names."""
    for mark, name, language, code in BLOCK.findall(page.read_text("utf-8")):
        if mark == "file":
            yield f"import pathlib; pathlib.Path({name!r}).write_text({code!r}, 'utf-8')"
        elif not mark and language == "python":
            yield f"exec({code!r})"
        elif not mark:
            yield f"shell({code!r})"


PAGES = [page for page in (ROOT / "README.md", *ROOT.glob("docs/*.md")) if any(steps_of(page))]


@pytest.fixture(scope="session")
def installed(tmp_path_factory):
    source, site = tmp_path_factory.mktemp("source"), tmp_path_factory.mktemp("site")
    shutil.copytree(ROOT / "fem_transport", source / "fem_transport")
    for name in "pyproject.toml", "README.md", "LICENSE":
        shutil.copy(ROOT / name, source)
    offline = "--no-deps", "--no-build-isolation", "--no-index", "--no-compile"
    done = launch("-m", "pip", "install", *offline, "--target", site, source)
    assert done.returncode == 0, done.stderr
    return site


@pytest.mark.parametrize("page", sorted(PAGES), ids=lambda page: page.stem)
def test_a_page_runs_as_printed(page, installed, tmp_path):
    opening = [
        "import os, subprocess, fem_transport",
        f"assert fem_transport.__file__.startswith({str(installed)!r})",
        "def shell(code): subprocess.run(['bash', '-exc', code], check=True, env=os.environ)",
        *["shell('fem-transport example')"] * (page.name != "README.md"),
    ]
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


def test_every_block_of_the_readme_runs():
    text = (ROOT / "README.md").read_text("utf-8")
    assert len(list(steps_of(ROOT / "README.md"))) == text.count("```") / 2 > 0


def test_the_references_are_those_of_the_code():
    for page, text in runpy.run_path(str(ROOT / "docs/tools/reference.py"))["pages"]().items():
        assert page.read_text("utf-8") == text, "run make reference"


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
