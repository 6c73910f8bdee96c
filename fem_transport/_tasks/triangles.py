"""Find pairs that are nearer by way of a third image, and solve them again from that detour."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

from mpi4py import MPI

import numpy as np

from fem_transport._fem.parallel.collective import large
from fem_transport._model.solution import Solution
from fem_transport._paths.detour import Detour, Leg
from fem_transport._paths.earlier import EarlierPath
from fem_transport._results.build import record_of
from fem_transport._results.run import Run
from fem_transport._solvers.observer import Observer
from fem_transport._tasks.solve_job import SolveJob

# A detour has twice the steps, which alone make it a few per cent shorter than a straight path.
SLACK = 1.05
_ROUNDING = 1e-6  # Equal images can be this far apart.
_LEAST_SHARE = 0.01  # Even a leg of no length needs some time.

type Indices = tuple[int, int]


class Route(NamedTuple):
    """How a pair is solved: from the method's own starts, or from two routes joined at `turn`."""

    start: int
    end: int
    legs: tuple["Route", ...] = ()
    turn: float = 0.5


class Found(NamedTuple):
    """The outcome of a route. The `causes` say why it has not converged."""

    route: Route
    distance: float
    converged: bool
    causes: list[str]


def shortcuts(best: Mapping[Indices, Found], one_way: bool) -> Iterator[tuple[Route, float]]:
    """Give the shortest detour and its length for each pair that is further apart than that.

    If the pairs are solved `one_way`, each path also serves backwards.
    """
    known = {(j, i): each for (i, j), each in best.items() if one_way} | dict(best)
    lengths = np.full((max(map(max, known)) + 1,) * 2, np.inf)
    for pair, each in known.items():
        lengths[pair] = each.distance
    for (i, j), each in best.items():
        third = int((lengths[i] + lengths[:, j]).argmin())
        length = float(lengths[i, third] + lengths[third, j])
        if each.distance > SLACK * length + _ROUNDING:
            turn = float(np.clip(lengths[i, third] / (length or 1), _LEAST_SHARE, 1 - _LEAST_SHARE))
            yield Route(i, j, (known[i, third].route, known[third, j].route), turn), length


def solved(
    job: SolveJob, route: Route, observer: Observer, comm: MPI.Comm, time_groups: int
) -> Solution:
    """Solve a route on `comm`. Its legs are solved again, since all paths would fill the memory."""
    problem = job.problem(route.start, [route.end])
    legs: list[Leg] = []
    for leg, joint in zip(route.legs, (route.start, route.end), strict=False):
        solution = solved(job, leg, observer, comm, time_groups)
        if solution.mesh is None:
            solution = large(comm).bcast(solution)
        inputs = replace(job.inputs, images=job.inputs.images[[leg.start, leg.end]])
        record = record_of(solution, inputs, job.parameters, None, Run())
        legs.append(Leg(record.flow, backwards=joint != (leg.end if legs else leg.start)))
    if legs:
        detour, same = Detour((legs[0], legs[1]), route.turn), np.ones(record.domain.dimension)
        guess = EarlierPath(detour, record.domain, same, job.inputs.scale, is_near=False)
        problem = replace(problem, guess=(guess,))
    return job.solve(problem, observer, comm, time_groups)
