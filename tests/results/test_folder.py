"""Saving is whole or nothing, and loading gives back what was saved."""

import json
import os
import pickle
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from helpers import script

from fem_transport._errors import InputError
from fem_transport._io.geometry import Geometry
from fem_transport._io.placement import Placement
from fem_transport._results.load import load
from fem_transport._results.storage.folder import CHECKPOINT, claim_folder

FILES = {"summary.json", "result.npz", "path.xdmf", "path.h5", "overview.png", "path.gif"}
FILES |= {"open_in_paraview.py"}
FIXTURES = Path(__file__).parent / "fixtures"


def names(folder):
    return {file.name for file in folder.iterdir()}


@pytest.mark.parametrize(
    ("shape", "channels", "colour"), [((5, 7), 1, ()), ((5, 7), 3, (3,)), ((4, 5, 3), 1, ())]
)
def test_a_geodesic_comes_back_whole(known, tmp_path, shape, channels, colour):
    path = known.geodesic(shape, channels=channels)
    path.save(tmp_path / "new" / "out")
    again = load(tmp_path / "new" / "out")
    assert names(tmp_path / "new" / "out") == FILES
    assert again.images.shape == (5, *shape, *colour)
    assert again.sources.shape == (4, *shape, *colour)
    assert again.displacements.shape == (4, *shape, len(shape))
    for name in ("images", "sources", "displacements"):
        assert np.array_equal(getattr(again, name), getattr(path, name))
    for name in ("energy", "distance", "converged", "history", "parameters", "scale"):
        assert getattr(again, name) == getattr(path, name)
    again.save(tmp_path / "copy")
    summaries = [(tmp_path / f / "summary.json").read_text() for f in ("new/out", "copy")]
    assert summaries[0] == summaries[1]
    assert json.loads(summaries[0])["parameters"]["invert"] is False


def test_a_barycentre_keeps_all_its_paths(known, tmp_path):
    known.barycentre((6, 7)).save(tmp_path)
    mean, arrays = load(tmp_path), np.load(tmp_path / "result.npz")
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert arrays["images"].shape == (3, 5, 6, 7)
    assert np.array_equal(arrays["barycentre"], mean.image)
    assert np.array_equal(mean.paths[2].images, arrays["images"][2])
    assert summary["weights"] == [0.75, 0.25, 0]
    assert [path["transport"] for path in summary["paths"]] == [0.25, 1.25, 2.25]
    assert mean.energy.transport == 0.75 * 0.25 + 0.25 * 1.25


@pytest.mark.parametrize(
    ("name", "motion", "shape"),
    [
        ("geodesic", "displacements", (2, 3, 4, 2)),
        ("barycentre", "displacements", (3, 2, 3, 4, 2)),
        ("benamou_brenier", "velocities", (2, 3, 4, 2)),
        ("mesh", "displacements", (2, 12, 2)),
    ],
)
def test_folders_of_format_1_stay_readable(known, name, motion, shape):
    result = load(FIXTURES / name)
    assert getattr(result, motion).shape == shape
    path = result.paths[0] if name == "barycentre" else result
    assert path.distance == pytest.approx(0.4**0.5)
    assert path.deformation().reshape(-1, 2)[0] - path.deformation(0).reshape(-1, 2)[0] == (
        pytest.approx(known.SHIFT[:2])
    )
    assert hasattr(result, "cells") == (name == "mesh")


def test_a_result_can_be_sent_to_another_process(known):
    path = known.geodesic((5, 5))
    assert np.array_equal(pickle.loads(pickle.dumps(path)).at(0.3), path.at(0.3))


def test_claiming_leaves_nothing_and_refuses_what_a_save_would(known, tmp_path):
    claim_folder(tmp_path / "a" / "b", overwrite=False)
    assert not names(tmp_path)
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="is a file"):
        claim_folder(tmp_path / "file", overwrite=True)
    with pytest.raises(OSError, match="Cannot write"):
        claim_folder(tmp_path / "file" / "out")
    known.geodesic((5, 5)).save(tmp_path)
    with pytest.raises(InputError, match="already holds a result"):
        claim_folder(tmp_path)
    claim_folder(tmp_path, overwrite=True)


def test_overwriting_removes_only_what_was_written(known, tmp_path):
    out = tmp_path / "out"
    known.barycentre((5, 5)).save(out)
    summary = json.loads((out / "summary.json").read_text())
    summary["files"] += ["notes.txt", "../outside.txt"]
    (out / "summary.json").write_text(json.dumps(summary))
    for name in ("notes.txt", "../outside.txt", "distances.csv", CHECKPOINT):
        (out / name).write_text("mine")
    known.geodesic((5, 5)).save(out, overwrite=True)
    assert names(out) == FILES | {"notes.txt", "distances.csv"}
    assert (tmp_path / "outside.txt").exists()


@pytest.mark.parametrize("name", ["overview.png", "summary.json"])
def test_a_users_file_in_the_way_is_kept(known, tmp_path, name):
    (tmp_path / name).write_text("{}")
    with pytest.raises(InputError, match="not part of a result"):
        claim_folder(tmp_path)
    with pytest.warns(UserWarning, match="kept"):
        known.geodesic((5, 5)).save(tmp_path, overwrite=True)
    assert (tmp_path / f"{name}.kept").read_text() == "{}"


def test_a_result_without_its_summary_is_replaced(known, tmp_path):
    known.geodesic((5, 5)).save(tmp_path)
    (tmp_path / "summary.json").unlink()
    known.geodesic((6, 6)).save(tmp_path)
    assert names(tmp_path) == FILES


def test_a_kill_at_any_moment_leaves_the_old_result_or_the_new(known, tmp_path, monkeypatch):
    out, moments = tmp_path / "out", []
    known.barycentre((5, 5)).save(out)

    def copying_first(call):
        def wrapper(*args, **options):
            moments.append(shutil.copytree(out, tmp_path / str(len(moments))))
            return call(*args, **options)

        return wrapper

    with monkeypatch.context() as patch:
        for name in ("rename", "replace", "unlink"):
            patch.setattr(os, name, copying_first(getattr(os, name)))
        known.geodesic((6, 6)).save(out, overwrite=True)
    sides = [load(moment).images.shape[-1] for moment in moments]
    assert sides == sorted(sides) and set(sides) == {5, 6}
    for moment in moments:
        if (moment / "summary.json").exists():  # then all that it lists is there, and fits it
            summary = json.loads((moment / "summary.json").read_text())
            assert set(summary["files"]) <= names(moment)
            assert np.load(moment / "result.npz")["images"].shape[-1] == summary["grid"]["shape"][0]
        known.geodesic((3, 3)).save(moment, overwrite=True)
        assert names(moment) == FILES


def test_a_full_disk_keeps_the_old_result_even_after_dolfinx_was_imported(known, tmp_path):
    known.geodesic((5, 5)).save(tmp_path / "old")
    known.geodesic((65, 65)).save(tmp_path / "new")
    printed = script(f"""
        import ctypes, resource
        from mpi4py import MPI
        import dolfinx.fem.petsc
        ctypes.CDLL(str(dolfinx.fem.petsc.get_petsc_lib()), ctypes.RTLD_GLOBAL)  # as numba does
        from fem_transport._results.load import load
        new = load("{tmp_path}/new")
        new.save("{tmp_path}/copy")
        resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, 100_000))
        for folder in ("old", "fresh"):
            try:
                new.save("{tmp_path}/" + folder, overwrite=True)
            except OSError as error:
                print(error)
    """)
    assert printed.count("Cannot write to the folder") == 2
    assert names(tmp_path) == {"old", "new", "copy"}
    assert names(tmp_path / "old") == names(tmp_path / "copy") == FILES
    assert load(tmp_path / "old").images.shape == (5, 5, 5)


def edit(folder, **entries):
    file = folder / "summary.json"
    file.write_text(json.dumps(json.loads(file.read_text()) | entries))


def replace_arrays(folder, **arrays):
    np.savez(folder / "result.npz", **dict(np.load(folder / "result.npz")) | arrays)


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (shutil.rmtree, "no result folder"),
        (lambda f: (f / "summary.json").unlink(), "no complete result"),
        (lambda f: (f / "result.npz").unlink(), "damaged"),
        (lambda f: os.truncate(f / "summary.json", 50), "damaged"),
        (lambda f: os.truncate(f / "result.npz", 900), "damaged"),
        (lambda f: (f / "summary.json").write_text("[]"), "damaged"),
        (lambda f: edit(f, format=99), "format 99"),
        (lambda f: edit(f, energy=None), "damaged"),
        (lambda f: replace_arrays(f, sources=np.zeros((2, 3, 3))), "shapes"),
        (lambda f: replace_arrays(f, images=np.full((3, 3, 4), np.nan)), "finite"),
        (lambda f: replace_arrays(f, images=np.array([{}])), "allow_pickle=False"),
    ],
)
def test_a_bad_folder_is_explained(tmp_path, damage, message):
    damage(shutil.copytree(FIXTURES / "geodesic", tmp_path / "out"))
    with pytest.raises((InputError, OSError), match=message):
        load(tmp_path / "out")


@pytest.mark.parametrize(("name", "version"), [("polished", 2), ("format-3", 3)])
def test_polished_folders_stay_readable(name, version):
    summary = json.loads((FIXTURES / name / "summary.json").read_text())
    path = load(FIXTURES / name)
    assert summary["format"] == version and summary["polish"]["kept"] == "particles"
    assert path.energy.total == summary["polish"]["particle_energy"]
    assert path.positions.shape == (3, 5, 5, 2) and path.render(0.5).shape == (9, 9)
    # The middle frame is drawn anew from the particles, and must be the one that was stored.
    assert path.at(0.5) == pytest.approx(path.images[1], abs=1e-6)


def test_only_what_an_older_reader_would_refuse_is_of_format_3(known, tmp_path):
    plain = Geometry.of_array(2)
    for version, stated in (1, plain), (3, replace(plain, spaces=(1, 1))):
        placements = [Placement("a", (5, 5), np.diag([0.25, 0.25, 1]), stated=stated)] * 2
        known.geodesic((5, 5), placements=placements).save(tmp_path, overwrite=True)
        summary = json.loads((tmp_path / "summary.json").read_text())
        assert summary["format"] == version
        assert len(summary["inputs"][0]["stated"]) == (6 if version == 1 else 7)
        assert load(tmp_path)._record.placements[0].stated.spaces == stated.spaces
