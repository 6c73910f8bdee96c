"""Descend from a coarse mesh over smooth images to the finest."""

import time
from collections import OrderedDict
from dataclasses import asdict, dataclass, field
from functools import partial

from mpi4py import MPI

import numpy as np

from fem_transport._arrays import Floats
from fem_transport._fem.domain import Grid
from fem_transport._fem.domain.resampling import transfer
from fem_transport._fem.parallel.collective import large, on_root
from fem_transport._model.solution import Sweep
from fem_transport._solvers.hierarchy import Hierarchy
from fem_transport._solvers.matching.descent import MatchingDescent
from fem_transport._solvers.matching.energy import MatchingEnergy
from fem_transport._solvers.matching.levels import Features, MatchingLevel
from fem_transport._solvers.matching.settings import TOLERANCE
from fem_transport._solvers.matching.similarity import Similarity
from fem_transport._solvers.observer import Observer
from fem_transport._solvers.petsc_tools import PetscOwner
from fem_transport._solvers.stalling import require_progress

_MOST_CELLS_ALONE = 1200  # On a smaller mesh, messages cost more than a second rank gains.
_MOST_CELLS_KEPT, _MOST_KEPT = 10_000, 4
_kept: OrderedDict[Grid, Hierarchy] = OrderedDict()


@dataclass
class MatchingState:
    """Where a matching stands. With the displacement, it is all that the next sweep depends on."""

    level: int = 0
    sweeps: int = 0
    gain: float = 1.0  # The last sweep took off this share of the energy.
    mismatch: float = 0.0  # The features differed this much before the last sweep.
    parts: dict[str, float] = field(default_factory=dict)  # These are the energy's terms after it.
    history: list[Sweep] = field(default_factory=list)


class MatchingCascade(PetscOwner):
    """A displacement is an array (*mesh.shape, d), which all ranks have. It is all collective."""

    def __init__(self, similarity: Similarity, landmarks: Floats | None, comm: MPI.Comm) -> None:
        super().__init__()
        self._similarity, self._landmarks, self._comm = similarity, landmarks, comm
        self._shared, self._alone = (self.own(Hierarchy(each)) for each in (comm, MPI.COMM_SELF))
        self._features: Features | None = None

    def run(
        self, levels: list[MatchingLevel], u: Floats, at: MatchingState, observer: Observer
    ) -> tuple[Floats, MatchingState]:
        """Go on from the displacement `u`, which may lie on any mesh over the images."""
        if (finest := levels[-1].mesh).cell_count <= _MOST_CELLS_KEPT:
            self._alone = _kept_hierarchy(finest)
        self._began = time.perf_counter() - (at.history[-1].seconds if at.history else 0)
        while True:
            level = levels[at.level]
            u = on_mesh(u, level.mesh)
            descend = partial(self._descend, level, u, at)
            if self._comm.size > 1 and level.mesh.cell_count <= _MOST_CELLS_ALONE:
                u, at = on_root(self._comm, partial(descend, self._alone, Observer()))
                observer.report(at.history[-1])
                if observer.wants_checkpoint(milestone=False):
                    observer.store(asdict(at), [("displacement", u)])
            else:
                u, at = descend(self._shared if self._comm.size > 1 else self._alone, observer)
            if level is levels[-1]:
                return u, at
            at = MatchingState(at.level + 1, history=at.history)

    def _descend(
        self,
        level: MatchingLevel,
        u: Floats,
        at: MatchingState,
        hierarchy: Hierarchy,
        observer: Observer,
    ) -> tuple[Floats, MatchingState]:
        if self._features is None or self._features.raster != level.scans[0].grid:
            self._features = None  # The old ones must not take memory beside the new.
            self._features = level.features(self._similarity)
        space, mesh = hierarchy.space(level.mesh), level.mesh
        energy = MatchingEnergy(space, self._features, level.law, self._landmarks)
        with energy, MatchingDescent(energy, hierarchy) as descent:
            while at.gain > TOLERANCE and at.sweeps < level.law.sweeps:
                start = space.part(u.reshape(mesh.node_count, -1))[None]
                energy.adapt(start)
                before = descent.begin(start)
                fields, value, _ = descent.sweep([], TOLERANCE / 3)
                old, u = u, large(space.comm).bcast(space.gather(fields[0])).reshape(u.shape)
                at.sweeps, at.gain = at.sweeps + 1, (before - value) / (value + 1e-9)
                at.parts, at.mismatch = energy.parts, energy.mismatch
                if at.sweeps == 1:
                    default = partial(_energy_after_a_sweep, energy, hierarchy, start)
                    require_progress(before, value, default, space.comm)
                change = float(np.square(u - old).sum() / mesh.node_count) ** 0.5
                seconds = time.perf_counter() - self._began
                at.history.append(
                    Sweep(at.level, 2, mesh.node_count, at.sweeps, value, seconds, change)
                )
                observer.report(at.history[-1])
                if observer.wants_checkpoint(milestone=at.gain <= TOLERANCE):
                    observer.store(asdict(at), [("displacement", u)])
        return u, at


def _energy_after_a_sweep(energy: MatchingEnergy, hierarchy: Hierarchy, start: Floats) -> float:
    with MatchingDescent(energy, hierarchy) as descent:
        descent.begin(start)
        return descent.sweep([], TOLERANCE / 3)[1]


def _kept_hierarchy(finest: Grid) -> Hierarchy:
    """Making small meshes takes as long as solving on them, so they are kept for the next pair."""
    _kept[finest] = _kept.pop(finest) if finest in _kept else Hierarchy(MPI.COMM_SELF)
    if len(_kept) > _MOST_KEPT:
        _kept.popitem(last=False)[1].destroy()
    return _kept[finest]


def on_mesh(u: Floats, mesh: Grid) -> Floats:
    """Return a displacement (*any shape, d) on another mesh over the same box."""
    if u.shape[:-1] == mesh.shape:
        return u
    return transfer(u, mesh.with_cells(np.subtract(u.shape[:-1], 1)), mesh)
