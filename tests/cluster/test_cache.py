"""The kernel cache, in the states in which clusters leave it."""

import os
import sys

import pytest
from helpers import script

from fem_transport._errors import SolverError
from fem_transport._fem.compiler import cache


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("FEM_TRANSPORT_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache"


def answer(name="answer", flags=("-DANSWER=42",)):
    """As a new process would ask for it."""
    cache._loaded.clear()
    return cache.library(name, "", lambda: "int f(void) { return ANSWER; }", flags=flags).f()


def test_flags_are_part_of_the_key(folder):
    assert [answer(), answer(flags=["-DANSWER=7"]), answer()] == [42, 7, 42]
    assert len(list(folder.iterdir())) == 2


@pytest.mark.parametrize(
    "damage", [lambda _: b"", lambda b: b[: len(b) // 3], lambda b: b[:2000] + bytes(len(b) - 2000)]
)
def test_a_damaged_library_is_built_again(folder, tmp_path, monkeypatch, damage):
    answer()
    (sound,) = folder.iterdir()
    monkeypatch.setenv("FEM_TRANSPORT_CACHE", str(tmp_path))  # the first file is loaded here
    (tmp_path / sound.name).write_bytes(damage(sound.read_bytes()))
    assert answer() == 42
    (rebuilt,) = tmp_path.glob("*.so")
    assert rebuilt.name != sound.name


def test_a_slower_build_does_not_replace_a_loaded_library(folder):
    def source():
        answer()  # as another process would, meanwhile
        seen.extend((file, file.stat().st_ino) for file in folder.iterdir())
        return "int f(void) { return ANSWER; }"

    seen = []
    cache._loaded.clear()
    assert cache.library("answer", "", source, flags=["-DANSWER=42"]).f() == 42
    assert [(file, file.stat().st_ino) for file in folder.iterdir()] == seen


def test_a_read_only_cache_serves_a_node_without_a_compiler(monkeypatch):
    answer()
    monkeypatch.setattr(os, "access", lambda *_: False)  # permissions do not bind root
    monkeypatch.setenv("CC", "no-such-compiler")
    assert answer() == 42
    with pytest.raises(SolverError, match="need a C compiler"):
        answer("another")


def test_without_a_cache_kernels_are_built_privately(folder, caplog):
    folder.touch()
    assert answer() == 42
    assert "for this run alone" in caplog.text


def test_ffcx_heeds_neither_the_working_folder_nor_the_home(tmp_path):
    (tmp_path / "ffcx_options.json").write_text('{"table_atol": 0.3}')
    (tmp_path / "home").touch()
    source = """
        import os, basix.ufl, ufl
        from fem_transport._fem.compiler.ffcx import generate
        os.chdir(os.environ["FOLDER"])
        mesh = ufl.Mesh(basix.ufl.element("Q", "quadrilateral", 1, shape=(2,)))
        space = ufl.FunctionSpace(mesh, basix.ufl.element("Q", "quadrilateral", 1))
        print(generate(ufl.TestFunction(space) * ufl.dx(degree=3), "test"))
    """
    places = {"FOLDER": tmp_path, "HOME": tmp_path / "home", "XDG_CONFIG_HOME": tmp_path / "home"}
    assert "0.0446581987" in script(source, env=places)  # a shape function at a Gauss point


def test_nodes_that_do_not_describe_their_processors_share_no_kernels(folder, monkeypatch):
    describe = cache._processor.__wrapped__
    monkeypatch.setattr(cache, "_processor", lambda: describe("/no/such/cpuinfo"))
    for node in ("old", "new", "old"):
        monkeypatch.setattr(cache.platform, "node", lambda node=node: node)
        assert answer() == 42
    assert len(list(folder.iterdir())) == 2 or sys.platform == "darwin"
