"""Compute the matrix of pairwise distances."""

import math
import time
from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations, count, permutations, product, takewhile
from typing import Any

from mpi4py import MPI

import numpy as np

from fem_transport._arrays import Floats
from fem_transport._errors import Interrupted, SolverError, note
from fem_transport._fem.parallel.collective import fail_together, on_all, on_root
from fem_transport._io.inputs import Source
from fem_transport._results.storage.distances import save_distances
from fem_transport._solvers.observer import InnerObserver, Observer
from fem_transport._solvers.time_groups import choose_time_groups
from fem_transport._tasks.option_tables import Keywords
from fem_transport._tasks.request import listed
from fem_transport._tasks.solve_job import SolveJob

type Indices = tuple[int, int]
type Outcome = list[Any]  # It holds the distance, whether it converged, and why it did not.

_MOST_REVERSED = 8  # At most this many pairs, and one in ten, are also solved backwards as a check.
_ROUND_SECONDS = 1.0  # A team works alone for about this long, since pairs differ in their cost.


def compute(
    comm: MPI.Comm,
    images: Sequence[Source],
    against: Sequence[Source] | None,
    options: Keywords,
    everywhere: bool,
) -> Floats:
    """Solve on all ranks. An entry is the mean of both directions, if the method has any."""
    rows = on_all(comm, lambda: listed(images, fewest=2 if against is None else 1))
    others = [] if against is None else on_all(comm, lambda: listed(against, fewest=1))
    sources, split = [*rows, *others], len(rows) if others else 0
    once = list(
        product(range(split), range(split, len(sources)))
        if split
        else combinations(range(len(rows)), 2)
    )
    asked = options.get("time_groups")
    teams = (
        min(comm.size, 2 * len(once)) if asked is None else choose_time_groups(comm.size, 1, asked)
    )
    job = SolveJob(comm, "distances", sources, options, paths=teams, against=len(others))
    if job.is_finished:
        return job.stored_result(everywhere)
    one_way = job.request.method.on_particles and job.parameters.steps % 2 == 0
    both = once[:: max(-(-len(once) // _MOST_REVERSED), 10)] if one_way else once
    pairs = once + [(j, i) for i, j in both]
    if not (one_way or others):
        pairs = list(permutations(range(len(rows)), 2))  # Stored checkpoints have this order.
    with job.solving(job.problem(0, [1])) as supervisor:
        outcomes = _solve_pairs(job, pairs, teams, asked is not None, supervisor)

    found = {pair: outcome[0] for pair, outcome in zip(pairs, outcomes, strict=True)}
    forth, back = np.zeros((2, len(rows), len(sources) - split))
    for i, j in once:
        forth[i, j - split] = found[i, j]
        back[i, j - split] = found[i, j] if one_way else found[j, i]
    directed = forth if others else forth + back.T
    distances = (forth + back) / 2 if others else (directed + directed.T) / 2
    gaps = [2 * abs(found[i, j] - found[j, i]) / (found[i, j] + found[j, i] or 1) for i, j in both]
    asymmetry = {"pairs": len(gaps), "mean": float(np.mean(gaps)), "largest": max(gaps)}
    if one_way and comm.rank == 0:
        note(
            f"Each pair is solved in one direction. In a sample of {len(gaps)}, the other differs "
            f"by {asymmetry['mean']:.2%} on average, and by at most {max(gaps):.2%}."
        )
    converged = all(settled for _, settled, *_ in outcomes)
    job.warn_unless(converged, [cause for _, _, *causes in outcomes for cause in causes])
    if (folder := job.request.output) is not None:
        names = [placement.name for placement in job.inputs.placements]
        run = job.run(everywhere=False)
        on_root(
            comm,
            lambda: save_distances(
                folder,
                names,
                distances,
                directed,
                converged=converged,
                parameters=job.parameters,
                scale=job.inputs.scale,
                run=run,
                overwrite=job.request.run.overwrite,
                asymmetry=asymmetry,
            ),
        )
    return distances


def _solve_pairs(
    job: SolveJob, pairs: list[Indices], teams: int, in_space: bool, supervisor: Observer
) -> list[Outcome]:
    """Solve the pairs in rounds. In each round, the teams of ranks take the next pairs in turn."""
    comm = job.comm
    stored = supervisor.stored_header() or {}
    if outcomes := stored.get("pairs", []):
        # A checkpoint of format 1 holds distances on the grid. The rest must compare with them.
        job.parameters = replace(job.parameters, polish=stored.get("polish", "off"))
    team, each = comm.rank * teams // comm.size, 1
    members = comm.Split(team)
    groups = 1 if in_space else choose_time_groups(members.size, job.parameters.steps, None)
    try:
        while (done := len(outcomes)) < len(pairs):
            supervisor.announce(f"path {done + 1} of {len(pairs)}")
            began, own, failure = time.monotonic(), [], None
            try:
                for start, end in pairs[done + team : done + each * teams : teams]:
                    problem = job.problem(start, [end])
                    solution = job.solve(
                        problem, InnerObserver(members, supervisor), members, groups
                    )
                    distance = math.sqrt(max(solution.energies[0].total, 0))
                    own.append([distance, bool(solution.converged), *solution.warnings])
            except Interrupted:
                pass  # The supervisor raises it again, on all teams.
            except SolverError as error:
                if getattr(error, "raised_by", (0, 1))[1] < members.size:
                    raise
                failure = str(error)
            fail_together(comm, failure)
            by_team = dict(comm.allgather((team, own)))
            in_order = (by_team[n % teams][n // teams :][:1] for n in count())
            outcomes += [first for (first,) in takewhile(bool, in_order)]
            seconds = comm.allreduce(time.monotonic() - began, MPI.MAX)
            each = max(int(each * min(_ROUND_SECONDS / seconds, 4)), 1)
            # Writing a long list after every round would take longer than the rounds.
            if supervisor.wants_checkpoint(milestone=len(outcomes) < 1000):
                supervisor.store({"pairs": outcomes, "polish": job.parameters.polish}, ())
    finally:
        members.Free()
    return outcomes
