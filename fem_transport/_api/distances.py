"""Compute the matrix of pairwise distances."""

import math
from collections.abc import Sequence
from itertools import permutations, takewhile
from typing import Any

from mpi4py import MPI

import numpy as np

from fem_transport._api.job import Job
from fem_transport._api.options import Keywords
from fem_transport._api.request import listed
from fem_transport._arrays import Floats
from fem_transport._errors import Interrupted, SolverError
from fem_transport._inputs import Source
from fem_transport._parallel.collective import fail_together, on_all, on_root
from fem_transport._parallel.layout import choose_time_groups
from fem_transport._solvers.observer import Observer, Subordinate
from fem_transport._store.distances import save_distances


def compute(
    comm: MPI.Comm, images: Sequence[Source], options: Keywords, everywhere: bool
) -> Floats:
    """Collective. Each pair is solved in both directions, and the two distances are averaged."""
    sources = on_all(comm, lambda: listed(images, fewest=2))
    pairs = list(permutations(range(len(sources)), 2))
    asked = options.get("time_groups")
    teams = min(comm.size, len(pairs)) if asked is None else choose_time_groups(comm.size, 1, asked)
    job = Job(comm, "distances", sources, options, paths=teams)
    if job.is_finished:
        return job.stored_result(everywhere)
    with job.supervised(job.between(*job.images[:2])) as supervisor:
        outcomes = _solve_pairs(job, pairs, teams, asked is not None, supervisor)

    directed = np.zeros((len(sources),) * 2)
    for pair, (distance, *_) in zip(pairs, outcomes, strict=True):
        directed[pair] = distance
    distances = (directed + directed.T) / 2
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
            ),
        )
    return distances


def _solve_pairs(
    job: Job, pairs: list[tuple[int, int]], teams: int, in_space: bool, supervisor: Observer
) -> list[list[Any]]:
    """Each pair's distance, whether it converged, and why not. A team takes one pair a round."""
    comm = job.comm
    outcomes = (supervisor.stored_header() or {}).get("pairs", [])
    team = comm.rank * teams // comm.size
    members = comm.Split(team)
    groups = 1 if in_space else choose_time_groups(members.size, job.parameters.steps, None)
    try:
        while len(outcomes) < len(pairs):
            supervisor.announce(f"path {len(outcomes) + 1} of {len(pairs)}")
            batch, outcome, failure = pairs[len(outcomes) :][:teams], None, None
            if team < len(batch):
                problem = job.between(*job.images[list(batch[team])])
                try:
                    solution = job.solve(problem, Subordinate(members, supervisor), members, groups)
                    distance = math.sqrt(max(solution.energies[0].total, 0))
                    outcome = [distance, bool(solution.converged), *solution.warnings]
                except Interrupted:
                    pass  # the supervisor raises it again, on all teams
                except SolverError as error:
                    if getattr(error, "raised_by", (0, 1))[1] < members.size:
                        raise
                    failure = str(error)
            fail_together(comm, failure)
            by_team = dict(comm.allgather((team, outcome)))
            outcomes += takewhile(bool, (by_team[t] for t in range(len(batch))))
            if supervisor.wants_checkpoint(milestone=True):
                supervisor.store({"pairs": outcomes}, ())
    finally:
        members.Free()
    return outcomes
