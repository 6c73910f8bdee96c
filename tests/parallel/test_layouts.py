"""Real MPI jobs: every layout gives the serial answer."""

import json

import pytest
from helpers import bump, script, solve

from fem_transport._solvers.time_groups import choose_time_groups

PRELUDE = """
        from mpi4py import MPI
        import json, numpy as np, fem_transport as ft
        from helpers import ROOT, bump, solve
        world = MPI.COMM_WORLD
        ON_GRID = {"start": "blend", "polish": "off"}
        def tell(value):
            if world.rank == 0:
                print(json.dumps(value))
"""


def run(source, ranks):
    return json.loads(script(PRELUDE + source, ranks=ranks))


@pytest.mark.parametrize(
    ("ranks", "options"),
    [
        (2, {"time_groups": 1, "max_sweeps": 6}),
        (3, {"time_groups": 3, "max_sweeps": 3, "polish": "off"}),
        (4, {"time_groups": 2, "max_sweeps": 3, "polish": "off", "start": "blend"}),
    ],
)
@pytest.mark.filterwarnings("ignore:The solve")
def test_a_layout_agrees_with_one_rank_and_with_itself(ranks, options):
    """A few sweeps on each level take every path through the code that many would."""
    ends = "bump((30, 25), (0.4, 0.35), 0.3), bump((30, 25), (0.55, 0.45), 0.3)"
    options = options | {"steps": 3, "coarsest_steps": 2}
    first, again = run(
        f"""
        paths = [solve({ends}, **{options}) for _ in range(2)]
        assert np.array_equal(paths[0].images, world.bcast(paths[0].images))
        assert np.array_equal(paths[0].images, paths[1].images)
        tell([path.energy.total for path in paths])
        """,
        ranks,
    )
    serial = solve(*eval(ends, {"bump": bump}), **options | {"time_groups": 1})
    assert first == again
    assert first == pytest.approx(serial.energy.total, rel=0.02)


CASES = {
    "torus": "solve(*(bump((26, 26), c, 0.3, True) for c in (0.1, 0.7)),"
    " boundary='periodic', steps=2, max_sweeps=4, **on)",
    "multilevel": "solve(*(bump((75, 75), c, 0.3) for c in (0.45, 0.55)), steps=2,"
    " max_sweeps=4, **ON_GRID, **on)",
    "mesh": "solve(*(bump((33, 33), (0.7, c), 0.2) for c in (0.3, 0.4)), steps=1, boundary='slip',"
    " mesh=ROOT / 'meshes/l_shape.msh', max_sweeps=3, **ON_GRID, **on)",
    "barycentre": "ft.barycentre([bump((13, 13), c, 0.3) for c in (0.4, 0.5, 0.6)],"
    " [1, 0, 2], steps=1, max_sweeps=4, quiet=True, **on)",
}


@pytest.mark.parametrize("case", CASES)
def test_other_problems_agree_in_space_and_in_time(case):
    energies = run(
        f"""
        layouts = {{"comm": MPI.COMM_SELF}}, {{"time_groups": 1}}, {{"time_groups": 2}}
        tell([{CASES[case]}.energy.total for on in layouts])
        """,
        ranks=2,
    )
    assert energies == pytest.approx([energies[0]] * 3, rel=0.02)


def test_more_ranks_than_steps_or_cells():
    energies = run(
        """
        a, b = np.array([[1.0, 0, 0], [0, 1, 0]]), np.array([[0, 0, 1.0], [0, 1, 1]])
        layouts = {"comm": MPI.COMM_SELF}, {"time_groups": 1}, {"time_groups": 3}
        tell([solve(a, b, steps=2, boundary="slip", **on).energy.total for on in layouts])
        """,
        ranks=3,
    )
    assert energies == pytest.approx([energies[0]] * 3, rel=0.02)


def test_a_rank_holds_only_the_part_of_an_image_that_it_reaches():
    shares = run(
        """
        from steps import Grid, Step
        grid = Grid.of_pixels((101, 101), True)
        assembler = Step(grid, comm=world).assembler
        space = assembler.space
        image = space.part(np.random.default_rng(0).random((grid.node_count, 1)))
        shifted = space.part(np.roll(world.bcast(space.gather(image)), 9 * 101, axis=0))
        assembler.set_images(image, shifted)
        assembler.set_displacement(np.tile([9 / 101, 0], (space.owned, 1)))
        assert assembler.assemble("energy").scalars[1] < 1e-20
        tell(world.gather(assembler.window_size / grid.node_count))
        """,
        ranks=4,
    )
    assert max(shares) < 0.5


def test_two_solves_side_by_side_and_one_that_a_rank_never_joins():
    energies = run(
        """
        team = world.Split(world.rank // 2)
        value = 0
        if world.rank < 3:
            gap = 0.2 * (1 + world.rank // 2)
            a = np.full((5, 5), 0.5)
            value = solve(a, a + gap, scale=1, comm=team, **ON_GRID).energy.total
        tell(world.gather(value))
        """,
        ranks=3,
    )
    assert energies == pytest.approx([0.4, 0.4, 1.6], rel=1e-6)


def test_distances_are_spread_over_the_ranks():
    matrix = run(
        """
        images = [np.full((5, 5), value) for value in (0.1, 0.4, 1)]
        tell(ft.distances(images, delta=1, steps=2, quiet=True, **ON_GRID).tolist())
        """,
        ranks=4,
    )
    assert matrix[0] + matrix[2] == pytest.approx([0, 0.3, 0.9, 0.9, 0.6, 0], abs=1e-6)


def test_solves_leave_no_communicators_or_petsc_objects_behind():
    before, after = run(
        """
        import gc
        from petsc4py import PETSc
        def census():
            gc.collect()
            comms = [world.Dup() for _ in range(40)]  # handles are reused, so a leak raises them
            handles = max(comm.py2f() & 0xFFFFFF for comm in comms)
            for comm in comms:
                comm.Free()
            return handles, sum(isinstance(o, PETSc.Object) and bool(o) for o in gc.get_objects())
        counts = []
        for _ in range(2):
            for groups in (1, 2):
                team = world.Dup()
                on = {"time_groups": groups, "comm": team}
                solve(np.eye(3), 1 - np.eye(3), steps=2, max_sweeps=2, **on)
                team.Free()
            counts.append(census())
        tell(counts)
        """,
        ranks=2,
    )
    assert after == before


def test_all_ranks_raise_for_bad_input_and_any_may_save(tmp_path):
    raised = run(
        f"""
        raised = []
        def expect(kind, action):
            try:
                action()
            except kind:
                raised.append(kind.__name__)
        expect(OSError, lambda: solve("missing.png", np.eye(3)))
        expect(ValueError, lambda: solve(np.eye(3), np.eye(3), delta=1 - world.rank))
        path = solve(np.eye(3), np.eye(3))
        path.save("{tmp_path}/all")
        assert ft.load("{tmp_path}/all").distance == 0
        expect(ValueError, lambda: path.save("{tmp_path}/all"))
        if world.rank == 0:
            path.save("{tmp_path}/root")
        tell(world.gather(raised))
        """,
        ranks=2,
    )
    assert raised == [["OSError", "ValueError", "ValueError"]] * 2
    assert (tmp_path / "root/summary.json").exists()


@pytest.mark.parametrize(
    ("ranks", "steps", "groups"),
    [(1, 8, 1), (2, 8, 2), (2, 9, 2), (2, 1, 1), (256, 8, 8), (3, 4, 1)],
)
def test_the_automatic_layout(ranks, steps, groups):
    assert choose_time_groups(ranks, steps, None) == groups
