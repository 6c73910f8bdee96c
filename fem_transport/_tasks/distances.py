"""Compute the matrix of pairwise distances."""

import math
import time
from collections import ChainMap
from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations, count, permutations, product, takewhile
from typing import Any

from mpi4py import MPI

import numpy as np

from fem_transport._arrays import Floats
from fem_transport._errors import Interrupted, SolverError, flag, note
from fem_transport._fem.parallel.collective import fail_together, on_all, on_root
from fem_transport._fem.parallel.tickets import Tickets
from fem_transport._io.inputs import Source
from fem_transport._results.storage.distances import save_distances
from fem_transport._solvers.observer import InnerObserver, Observer
from fem_transport._solvers.time_groups import choose_time_groups
from fem_transport._tasks.option_tables import Keywords
from fem_transport._tasks.request import listed
from fem_transport._tasks.solve_job import SolveJob
from fem_transport._tasks.triangles import SLACK, Found, Indices, Route, shortcuts, solved

type Outcome = list[Any]  # It holds the distance, whether it converged, and why it did not.

_MOST_REVERSED = 8  # At most this many pairs, and one in ten, are also solved backwards as a check.
_ROUND_SECONDS = 1.0  # The teams meet for checkpoints and signals at most about this often.
_LEAST_A_ROUND = 8  # A round has so many pairs for each team, since all wait for its last one.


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
        batch = _Batch(job, teams, asked is not None, supervisor)
        first = dict(zip(pairs, batch.solve([Route(*pair) for pair in pairs]), strict=True))
        best = {pair: first[pair] for pair in (once if one_way else pairs)}
        if job.request.run.start is None and "start" not in job.request.method.refuses:
            _take_shortcuts(batch, best, one_way)

    found = {pair: each.distance for pair, each in best.items()}
    forth, back = np.zeros((2, len(rows), len(sources) - split))
    for i, j in once:
        forth[i, j - split] = found[i, j]
        back[i, j - split] = found[i, j] if one_way else found[j, i]
    directed = forth if others else forth + back.T
    distances = (forth + back) / 2 if others else (directed + directed.T) / 2
    compared = first if one_way else best
    lengths = [(compared[i, j].distance, compared[j, i].distance) for i, j in both]
    gaps = [2 * abs(there - home) / (there + home or 1) for there, home in lengths]
    asymmetry = {"pairs": len(gaps), "mean": float(np.mean(gaps)), "largest": max(gaps)}
    if one_way and comm.rank == 0:
        note(
            f"Each pair is solved in one direction. In a sample of {len(gaps)}, the other differs "
            f"by {asymmetry['mean']:.2%} on average, and by at most {max(gaps):.2%}."
        )
    names = [placement.name for placement in job.inputs.placements]
    if comm.rank == 0:
        _note_shortcuts(best, one_way, names)
    converged = all(each.converged for each in best.values())
    job.warn_unless(converged, [cause for each in best.values() for cause in each.causes])
    if (folder := job.request.output) is not None:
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


def _take_shortcuts(batch: "_Batch", best: dict[Indices, Found], one_way: bool) -> None:
    """Lower the distances that break the triangle inequality, while new detours turn up."""
    tried: dict[Indices, float] = {}
    while untried := {
        route: length
        for route, length in shortcuts(best, one_way)
        if SLACK * length < tried.get((route.start, route.end), math.inf)
    }:
        for found in batch.solve(list(untried)):
            pair = found.route.start, found.route.end
            tried[pair] = untried[found.route]
            best[pair] = min(best[pair], found, key=lambda each: each.distance)


def _note_shortcuts(best: dict[Indices, Found], one_way: bool, names: Sequence[str]) -> None:
    excesses = {
        route: 1 - length / best[route.start, route.end].distance
        for route, length in shortcuts(best, one_way)
    }
    if excesses:
        worst = max(excesses, key=excesses.__getitem__)
        (third,) = {worst.legs[0].start, worst.legs[0].end} - {worst.start}
        note(
            f"The triangle inequality fails for {len(excesses)} of {len(best)} paths. From "
            f"{names[worst.start]} to {names[worst.end]}, the way by {names[third]} is "
            f"{excesses[worst]:.0%} shorter. More {flag('steps')} may help."
        )


class _Batch:
    """The routes of a job, in the one order in which a checkpoint lists their outcomes."""

    def __init__(self, job: SolveJob, teams: int, in_space: bool, supervisor: Observer) -> None:
        self._job, self._teams, self._in_space, self._supervisor = job, teams, in_space, supervisor
        stored = supervisor.stored_header() or {}
        self._routes: list[Route] = []
        self._outcomes: list[Outcome] = stored.get("pairs", [])
        if self._outcomes:
            # A checkpoint of format 1 holds distances on the grid. The rest must compare with them.
            job.parameters = replace(job.parameters, polish=stored.get("polish", "off"))

    def solve(self, routes: list[Route]) -> list[Found]:
        """Solve further routes, unless the checkpoint has them. Collective."""
        before = len(self._routes)
        self._routes += routes
        self._catch_up()
        return [
            Found(route, distance, converged, causes)
            for route, (distance, converged, *causes) in zip(
                routes, self._outcomes[before : len(self._routes)], strict=True
            )
        ]

    def _catch_up(self) -> None:
        """Work in rounds. Within a round, the team of ranks that is free takes the next route."""
        job, comm, teams, supervisor = self._job, self._job.comm, self._teams, self._supervisor
        routes, outcomes = self._routes, self._outcomes
        each = least = _LEAST_A_ROUND if teams > 1 else 1
        members = comm.Split(comm.rank * teams // comm.size)
        groups = (
            1 if self._in_space else choose_time_groups(members.size, job.parameters.steps, None)
        )
        try:
            while (done := len(outcomes)) < len(routes):
                supervisor.announce(f"path {done + 1} of {len(routes)}")
                began, own, failure = time.monotonic(), dict[int, Outcome](), None
                tickets = Tickets(comm, members, done)
                try:
                    while (number := tickets.take()) < min(done + each * teams, len(routes)):
                        observer = InnerObserver(members, supervisor, tickets.attend)
                        solution = solved(job, routes[number], observer, members, groups)
                        distance = math.sqrt(max(solution.energies[0].total, 0))
                        own[number] = [distance, bool(solution.converged), *solution.warnings]
                except Interrupted:
                    pass  # The supervisor raises it again, on all teams.
                except SolverError as error:
                    if getattr(error, "raised_by", (0, 1))[1] < members.size:
                        raise
                    failure = str(error)
                tickets.free()
                fail_together(comm, failure)
                found = dict(ChainMap(*comm.allgather(own)))
                outcomes += [found[number] for number in takewhile(found.__contains__, count(done))]
                seconds = comm.allreduce(time.monotonic() - began, MPI.MAX)
                each = max(int(each * min(_ROUND_SECONDS / seconds, 4)), least)
                # Writing a long list after every round would take longer than the rounds.
                if supervisor.wants_checkpoint(milestone=len(outcomes) < 1000):
                    supervisor.store({"pairs": outcomes, "polish": job.parameters.polish}, ())
        finally:
            members.Free()
