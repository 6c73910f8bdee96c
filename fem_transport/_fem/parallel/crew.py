"""Deal the rows of a picture to ranks."""

from collections.abc import Callable
from functools import partial
from typing import Any

from mpi4py import MPI

import numpy as np

from fem_transport._arrays import Floats
from fem_transport._fem.crew import Crew
from fem_transport._fem.parallel.shared import joined, shared


class RankCrew(Crew):
    """Each rank has one slab of rows, in the order of the ranks."""

    def __init__(self, comm: MPI.Comm, other_work: float = 0.0) -> None:
        """Rank 0 gets fewer rows if it has `other_work`, which is measured in whole pictures."""
        self._comm = comm
        first = max((1 + other_work) / comm.size - other_work, 0)
        self._cuts = [0, *np.linspace(first, 1, comm.size)][comm.rank : comm.rank + 2]

    def rows(self, count: int) -> range:
        return range(*(round(cut * count) for cut in self._cuts))

    def sum(self, table: Floats) -> Floats:
        self._comm.Allreduce(MPI.IN_PLACE, table)
        return table

    def shared(self, *makers: Callable[[], Any]) -> list[Any]:
        comm = self._comm
        roots = [index % comm.size for index in range(len(makers))]
        # All are made before any is sent, so that their ranks work at the same time.
        made = {i: make() for i, make in enumerate(makers) if roots[i] == comm.rank}
        return [shared(comm, partial(made.pop, i), root) for i, root in enumerate(roots)]

    def whole(self, part: Floats) -> Floats:
        comm, part = self._comm, np.ascontiguousarray(part, float)
        sizes = comm.gather(part.size)
        whole = np.empty((sum(sizes or ()) // part.shape[1], part.shape[1]))
        comm.Gatherv(part, sizes and (whole, sizes))
        return whole

    def joined(self, part: Floats) -> Floats:
        return joined(self._comm, part)
