"""Descend from a coarse mesh over smooth images to the finest."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field
from functools import partial

from mpi4py import MPI

import numpy as np

from fem_transport._arrays import Floats
from fem_transport._fem.domain import Grid
from fem_transport._fem.domain.resampling import transfer
from fem_transport._fem.parallel.collective import large
from fem_transport._fem.parallel.space import Space
from fem_transport._model.solution import Sweep
from fem_transport._solvers.cascade import Cascade, Swept
from fem_transport._solvers.folds import narrow_nodes, untangle
from fem_transport._solvers.hierarchy import Hierarchy, hierarchy_for
from fem_transport._solvers.matching.descent import descent_of
from fem_transport._solvers.matching.energy import MatchingEnergy
from fem_transport._solvers.matching.levels import Features, MatchingLevel
from fem_transport._solvers.matching.settings import TOLERANCE
from fem_transport._solvers.matching.similarity import Similarity
from fem_transport._solvers.observer import Observer, Packed
from fem_transport._solvers.stalling import require_progress


@dataclass
class MatchingState:
    """Where a matching stands. With the displacement, it is all that the next sweep depends on."""

    level: int = 0
    sweeps: int = 0
    gain: float = 1.0  # The last sweep took off this share of the energy.
    mismatch: float = 0.0  # The features differed this much before the last sweep.
    parts: dict[str, float] = field(default_factory=dict)  # These are the energy's terms after it.
    history: list[Sweep] = field(default_factory=list)


class MatchingCascade(Cascade[MatchingState]):
    """A displacement is an array (*mesh.shape, d), which all ranks have. It is all collective."""

    def __init__(self, similarity: Similarity, landmarks: Floats | None, comm: MPI.Comm) -> None:
        super().__init__()
        self._similarity, self._landmarks, self._comm = similarity, landmarks, comm
        self._features: Features | None = None

    def run(
        self, levels: list[MatchingLevel], u: Floats, at: MatchingState, observer: Observer
    ) -> tuple[Floats, MatchingState]:
        """Go on from the displacement `u`, which may lie on any mesh over the images."""
        self._levels, self._u = levels, u
        self._hierarchy = hierarchy_for(levels[-1].mesh, self._comm, self)
        self.descend(at, len(levels) - 1, observer)
        return self._u, at

    def unfolded(self) -> Floats:
        """Return the last run's displacement, smoothed where X − u/2 or X + u/2 folds a cell.

        The solver only penalises folds, since a barrier would stall it wherever a thing is hidden.
        """
        space = self._hierarchy.space(self._levels[-1].mesh)
        halves = np.multiply.outer([0.5, -0.5], self._part(space))
        untangle(space, halves, lambda among, _: narrow_nodes(space, halves, among))
        return self._whole(space, 2 * halves[0])

    def has_finished(self, descent: MatchingState) -> bool:
        return descent.gain <= TOLERANCE or descent.sweeps >= self._levels[descent.level].law.sweeps

    def pack(self, descent: MatchingState) -> Packed:
        return asdict(descent), [("displacement", self._u)]

    @contextmanager
    def on_level(self, descent: MatchingState, index: int) -> Iterator[Callable[[], Swept]]:
        level, hierarchy = self._levels[index], self._hierarchy
        if index > descent.level:
            vars(descent).update(vars(MatchingState(index, history=descent.history)))
        if self._features is None or self._features.raster != level.scans[0].grid:
            self._features = None  # The old ones must not take memory beside the new.
            self._features = level.features(self._similarity)
        self._u, space = on_mesh(self._u, level.mesh), hierarchy.space(level.mesh)
        energy = MatchingEnergy(space, self._features, level.law, self._landmarks)
        with energy, descent_of(energy, hierarchy) as solver:

            def sweep() -> Swept:
                start = self._part(space)[None]
                energy.adapt(start)
                before = solver.begin(u := start.copy())
                value, _ = solver.sweep([], TOLERANCE / 3)
                descent.sweeps, descent.gain = descent.sweeps + 1, (before - value) / (value + 1e-9)
                descent.parts, descent.mismatch = energy.parts, energy.mismatch
                if descent.sweeps == 1:
                    default = partial(_energy_after_a_sweep, energy, hierarchy, start)
                    require_progress(before, value, default, space.comm)
                old, self._u, nodes = self._u, self._whole(space, u[0]), level.mesh.node_count
                return Swept(2, nodes, value, float(np.square(self._u - old).sum() / nodes) ** 0.5)

            yield sweep

    def _part(self, space: Space) -> Floats:
        return space.part(self._u.reshape(space.domain.node_count, -1))

    def _whole(self, space: Space, u: Floats) -> Floats:
        return large(space.comm).bcast(space.gather(u)).reshape(self._u.shape)


def _energy_after_a_sweep(energy: MatchingEnergy, hierarchy: Hierarchy, start: Floats) -> float:
    with descent_of(energy, hierarchy) as solver:
        solver.begin(start)
        return solver.sweep([], TOLERANCE / 3)[0]


def on_mesh(u: Floats, mesh: Grid) -> Floats:
    """Return a displacement (*any shape, d) on another mesh over the same box."""
    if u.shape[:-1] == mesh.shape:
        return u
    return transfer(u, mesh.with_cells(np.subtract(u.shape[:-1], 1)), mesh)
