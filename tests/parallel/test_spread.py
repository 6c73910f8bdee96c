"""Ranks draw and save a path together, and hold one copy of what they all need."""

import json

import numpy as np
import pytest
from helpers import bump, command, script

import fem_transport as ft

PREAMBLE = """if 1:
    import json, resource, signal
    from mpi4py import MPI
    import numpy as np
    from helpers import bump, solve
    import fem_transport as ft
    from fem_transport._fem.parallel import shared as sharing
    world = MPI.COMM_WORLD
    def tell(value):
        values = world.gather(value)
        if world.rank == 0:
            print(json.dumps(values))
"""


def run(source, ranks, **environment):
    """Return what each rank tells."""
    body = "\n".join(line.removeprefix("    ") for line in source.splitlines())
    return json.loads(script(PREAMBLE + body, ranks=ranks, env=environment, timeout=200))


def test_slabs_of_frames_add_up_to_the_frames_that_one_rank_draws():
    gaps = run(
        """
        from fem_transport._fem.domain import Grid
        from fem_transport._fem.parallel.crew import RankCrew
        from fem_transport._paths.masses import Costs
        from fem_transport._paths.particles import ParticlePath, centre
        from fem_transport._results.fields import ParticlePaths
        gaps, random = [], np.random.default_rng(0)
        for shape, boundary, carries_mass, lowest in [
            ((21, 13), "slip", True, 0),
            ((21, 13), "free", True, -0.5),
            ((16, 12), "periodic", True, 0),
            ((3, 12), "periodic", True, 0),
            ((2, 9), "slip", False, 0),
            ((9, 7, 6), "slip", True, 0),
        ]:
            raster = Grid.of_pixels(shape, boundary == "periodic")
            mesh = raster.coarsened()
            x = mesh.coordinates() / mesh.extent
            wave = np.sin(2 * np.pi * x) * np.cos(2 * np.pi * x[:, ::-1]) + (boundary != "slip")
            shifts = np.linspace(-0.03, 0.05, 4)[:, None, None] * wave * mesh.extent
            ends = lowest + random.random((2, raster.node_count, 1))
            costs = Costs(0.1, carries_mass, lowest == 0, "quadratic")
            path = ParticlePath(mesh, shifts, raster, ends, costs)
            alone = ParticlePaths((path,)).fields
            for crew in RankCrew(world), RankCrew(world, other_work=1):
                for name, _, k, values in ParticlePaths((path,)).one_by_one(crew):
                    if world.rank == 0:
                        gaps.append(abs(values - getattr(alone, name)[0, k]).max())
                mean = crew.joined(centre([path.drawn_by(crew)], [1], None))
                gaps.append(abs(mean - centre([path], [1], None)).max())
        tell(gaps)
        """,
        ranks=3,
    )
    assert len(gaps[0]) == 6 * 2 * 11 and max(map(max, gaps)) < 1e-5


@pytest.mark.parametrize("machines", [1, 2])
def test_ranks_share_arrays_and_keep_their_changes_to_themselves(machines):
    told = run(
        """
        import mmap
        sharing._LEAST = 1  # Only large arrays would else be shared.
        def is_mapped(array):
            while not isinstance(array, mmap.mmap | None):
                array = getattr(array, "base", getattr(array, "obj", None))
            return array is not None
        given = {"small": np.arange(3, dtype="i1"), "large": np.arange(9e3).reshape(3, -1)}
        got = sharing.shared(world, lambda: given, root=1)
        assert all(np.array_equal(got[name], given[name]) for name in given)
        got["large"][0, 0] += world.rank
        world.Barrier()
        rows = sharing.joined(world, np.full((world.rank, 1), float(world.rank)))
        resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))
        apart = sharing.shared(world, lambda: given["large"])
        assert np.array_equal(apart, given["large"]) and not is_mapped(apart)
        tell([got["large"][0, 0], is_mapped(got["large"]), rows.ravel().tolist()])
        """,
        ranks=4,
        MPIR_CVAR_NUM_CLIQUES=str(machines),
        MPIR_CVAR_CH4_NETMOD="ofi",
    )
    assert told == [[rank, True, [1, 2, 2, 3, 3, 3]] for rank in range(4)]


def test_a_result_is_saved_by_all_ranks_and_then_serves_each_alone(tmp_path):
    told = run(
        f"""
        a, b = (bump((13, 11), centre, 0.3) + 0.1 for centre in (0.35, 0.45))
        on = dict(steps=2, quiet=True, method="material", cell=2)
        drag = lambda step: step.before[0] * step.u[0] ** 2
        results = {{
            "geodesic": ft.geodesic(a, b, output="{tmp_path}/geodesic", **on),
            "thin": ft.geodesic(a[5:7, 3:6], b[5:7, 3:6], output="{tmp_path}/thin", **on),
            "mean": ft.barycentre([a, b, a.T[:, :11].repeat(2, 0)[:13]], [1, 2, 0],
                                  output="{tmp_path}/mean", **on),
            "term": ft.geodesic(a, b, output="{tmp_path}/term", terms={{"drag": drag}}, **on),
        }}
        assert results["term"]._record.particles.paths[0].rates[..., 1].min() > 0
        gaps = []
        for name, result in results.items():
            stored = ft.load("{tmp_path}/" + name)
            for k in range(3):
                found, wanted = result.functions(k), stored.functions(k)
                gaps += [abs(found[f].x.array - wanted[f].x.array).max(initial=0) for f in found]
            assert result._record.particles.at_hand is None
            if world.rank == 2:
                for array in "images", "displacements", "sources", "positions":
                    gaps.append(abs(getattr(result, array) - getattr(stored, array)).max())
        tell(max(gaps))
        """,
        ranks=3,
    )
    assert max(told) < 1e-5


def test_a_full_disk_raises_on_all_ranks_and_leaves_the_checkpoint(tmp_path):
    told = run(
        f"""
        from fem_transport._results.storage.archive import GrowingArray
        sharing._LEAST = 1
        a, b = (bump((13, 11), centre, 0.3) for centre in (0.35, 0.45))
        on = dict(steps=2, method="material", output="{tmp_path}/out")
        extend, calls = GrowingArray.extend, iter(range(5))
        def until_full(self, values):
            if next(calls, None) is None:
                raise OSError(28, "No space left on device")
            extend(self, values)
        GrowingArray.extend = until_full
        try:
            solve(a, b, **on)
        except OSError as error:
            import os
            tell([str(error), os.listdir("{tmp_path}/out")])
        GrowingArray.extend = extend
        solve(a, b, resume=True, **on)
        """,
        ranks=2,
    )
    for message, files in told:
        assert "No space left" in message and "checkpoint.npz" in files
    assert ft.load(tmp_path / "out").images.shape == (3, 13, 11)


def test_the_command_saves_a_polished_volume_from_several_ranks(tmp_path):
    ends = [bump((7, 6, 6), centre, 0.4) for centre in (0.4, 0.45)]
    for name, end in zip("ab", ends, strict=True):
        np.save(tmp_path / f"{name}.npy", end)
    files = tmp_path / "a.npy", tmp_path / "b.npy", "-o", tmp_path / "out"
    done = command("geodesic", *files, "--steps", 2, "--max-sweeps", 3, "--bend", 0.01, ranks=2)
    assert done.returncode == 0, done.stderr
    path = ft.load(tmp_path / "out")
    assert np.array_equal(path.images[[0, -1]], ends)
    drawn = path._record.particles.paths[0].image(0.5).reshape(ends[0].shape)
    assert path.images[1] == pytest.approx(drawn, abs=1e-5)


@pytest.mark.parametrize("machines", [1, 2])
def test_pairs_go_to_the_rank_that_is_free(machines):
    told = run(
        """
        from fem_transport._tasks import distances
        solved, mine, signals = distances.solved, [], world.Dup()
        def held_up(job, route, *more):
            # Rank 1's first pair lasts until rank 0 has begun all five others.
            mine.append(route)
            if world.rank == 1:
                signals.send(None, 0), signals.recv(source=0)
            elif len(mine) == 1:
                signals.recv(source=1)
            elif len(mine) == 5:
                signals.send(None, 1)
            return solved(job, route, *more)
        distances.solved = held_up
        images = [np.full((5, 5), value) for value in (0.1, 0.4, 1)]
        matrix = ft.distances(images, delta=1, steps=2, quiet=True, polish="off", start="blend")
        tell([len(mine), matrix[0].tolist() + matrix[2].tolist()])
        """,
        ranks=2,
        MPIR_CVAR_NUM_CLIQUES=str(machines),
        MPIR_CVAR_CH4_NETMOD="ofi",
    )
    assert [count for count, _ in told] == [5, 1]
    assert told[1][1] == pytest.approx([0, 0.3, 0.9, 0.9, 0.6, 0], abs=1e-6)


def test_distances_that_two_ranks_were_stopped_in_are_finished_by_one(tmp_path):
    options = {"delta": 1, "steps": 2, "quiet": True, "polish": "off", "start": "blend"}
    stored = run(
        f"""
        import os, zipfile
        from fem_transport._tasks import distances
        solved = distances.solved
        def stopping(job, route, *more):
            if (route.start, route.end) == (2, 1):
                os.kill(os.getpid(), signal.SIGTERM)
            return solved(job, route, *more)
        distances.solved = stopping
        images = [np.full((5, 5), value) for value in (0.1, 0.4, 1)]
        try:
            ft.distances(images, output="{tmp_path}", **{options})
        except SystemExit:
            header = zipfile.ZipFile("{tmp_path}/checkpoint.npz").read("header.json")
            tell([pair[0] for pair in json.loads(header)["solver"]["pairs"]])
        """,
        ranks=2,
    )
    assert stored[0][:5] == pytest.approx([0.3, 0.9, 0.3, 0.6, 0.9], abs=1e-6)
    images = [np.full((5, 5), value) for value in (0.1, 0.4, 1)]
    matrix = ft.distances(images, output=tmp_path, resume=True, **options)
    assert matrix[2] == pytest.approx([0.9, 0.6, 0], abs=1e-6)
