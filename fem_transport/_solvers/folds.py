"""Keep a mesh from folding: repair shifts that have folded it, and bend steps that would.

Shifts and steps are arrays (frames, owned dofs, d). All functions are collective.
"""

import ctypes
import functools
from collections.abc import Callable
from pathlib import Path

from mpi4py import MPI

import numpy as np
from numpy.typing import NDArray

from fem_transport._arrays import Floats, Integers
from fem_transport._fem.compiler import LANES
from fem_transport._fem.compiler.cache import call, library
from fem_transport._fem.domain import Grid
from fem_transport._fem.domain.sampling import least_determinants
from fem_transport._fem.parallel.space import Space
from fem_transport._solvers import settings

type Flags = NDArray[np.bool_]

_SOURCE = Path(__file__).with_suffix(".c")


def untangle(
    space: Space,
    shifts: Floats,
    folded: Callable[[Flags, int], Flags],
    project: Callable[[Floats], object] = lambda shift: None,
) -> None:
    """Smooth the shifts in place, at the nodes of folded cells, until there are none.

    `folded` marks those among the owned dofs, given the dofs that have moved since it last did
    and the rounds so far.
    `project` makes one frame obey the walls. The smoothing reaches ever further, and what it
    does not undo is shrunk everywhere.
    """
    moved = np.ones(space.owned, bool)
    for attempt in range(1, 200):
        for shift in shifts:
            project(shift)
        moved = folded(moved, attempt - 1)
        if not space.comm.allreduce(bool(moved.any()), MPI.LOR):
            return
        for _ in range(attempt // settings.SMOOTHINGS_OF_A_LAYER):
            moved = _cell_counts(space, space.dofmap[_cells_at(space, moved)])[:, 0] > 0
        cells = space.dofmap[_cells_at(space, moved)]
        counts = _cell_counts(space, cells)
        for shift in shifts:
            sums = np.zeros((len(space.nodes), shift.shape[1]))
            np.add.at(sums, cells, space.with_ghosts(shift)[cells].mean(axis=1, keepdims=True))
            shift[moved] = space.sum_ghosts(sums)[moved] / counts[moved]
        if attempt > settings.PATIENCE_WITH_FOLDS:
            shifts *= 0.95
            moved[:] = True
    shifts[:] = 0


def narrow_nodes(space: Space, shifts: Floats, among: Flags, rounds: int = 0) -> Flags:
    """Mark the dofs of a lattice's cells that are folded or nearly so, in any frame.

    Only the cells around the dofs `among` are looked at. A cell that is still narrow after some
    `rounds` of smoothing lies where the path compresses, so ever less volume is asked of it.
    """
    cells, least = space.dofmap[_cells_at(space, among)].astype(np.int64), np.ones(len(space.nodes))
    for shift in shifts:
        np.minimum(
            least, least_determinants(space.domain, space.with_ghosts(shift), cells), out=least
        )
    narrow = least < settings.NARROW_VOLUME * settings.NARROW_DECAY ** min(rounds, 20)
    return space.sum_ghosts(narrow.astype(float)[:, None])[:, 0] > 0


def _cell_counts(space: Space, cells: Integers) -> Floats:
    return space.sum_ghosts(
        np.bincount(cells.ravel(), None, len(space.nodes)).astype(float)[:, None]
    )


def _cells_at(space: Space, dofs: Flags) -> Flags:
    marked = space.with_ghosts(dofs.astype(float)[:, None])[:, 0] > 0
    return functools.reduce(np.logical_or, (marked[vertex] for vertex in space.dofmap.T))


class StepBender:
    """This widens just those corners of a lattice's cells that a step would close.

    The viscous term's barrier is weak at a corner, so a few corners fold long before the rest of a
    path has moved far enough. A line search would shorten the whole step a hundredfold.
    """

    def __init__(self, space: Space, movable: Flags) -> None:
        """Only the `movable` components (owned dofs, d) give way."""
        assert isinstance(space.domain, Grid)
        self._space, self._rates = space, 1 / np.array(space.domain.spacing)
        self._movable = space.with_ghosts(movable.astype(float)) > 0
        self._around = np.full((len(space.nodes), space.dofmap.shape[1]), -1, np.int32)
        for cells, dofs in zip(self._around.T, space.dofmap.T, strict=True):
            cells[dofs] = np.arange(len(dofs))

    def __call__(self, shifts: Floats, steps: Floats) -> bool:
        """Change the steps in place, and say whether that has worked.

        Two ranks may both move a node that they share, so the result can still fold.
        """
        space, failed = self._space, 0
        mesh = len(space.cells), space.dofmap, self._around, self._rates, self._movable
        volumes = settings.KEPT_VOLUME, settings.LEAST_VOLUME
        for shift, step in zip(shifts, steps, strict=True):
            before, bent = space.with_ghosts(shift), space.with_ghosts(step)
            ghosts = bent[space.owned :].copy()
            failed = failed or call(
                _library(len(self._rates)), "bend", *mesh, *volumes, before, bent
            )
            bent[space.owned :] -= ghosts
            step[:] = space.sum_ghosts(bent)
        return not space.comm.allreduce(failed)


@functools.cache
def _library(dimension: int) -> ctypes.CDLL:
    source = f'#define DIM {dimension}\n#include "folds.c"\n'
    return library("folds", source, lambda: source, [LANES, _SOURCE], ["-O2"])
