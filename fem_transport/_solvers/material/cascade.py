"""Descend from a coarse mesh over smooth images to the finest, and integrate the result finely."""

import time
from collections.abc import Callable
from dataclasses import asdict, dataclass, field, replace
from functools import partial

from mpi4py import MPI

import numpy as np

from fem_transport._arrays import Floats
from fem_transport._errors import SolverError, flag
from fem_transport._fem.domain.resampling import transfer
from fem_transport._fem.parallel.collective import fail_together, on_root
from fem_transport._fem.parallel.space import Space
from fem_transport._model.solution import Sweep, rounding_of_energy
from fem_transport._solvers.material.energy import Constants, PathEnergy
from fem_transport._solvers.material.kernels import loop
from fem_transport._solvers.material.levels import ParticleLevel
from fem_transport._solvers.material.modes import Modes
from fem_transport._solvers.material.quasi_newton import QuasiNewton, quasi_newton_for
from fem_transport._solvers.material.untangle import untangled
from fem_transport._solvers.observer import Observer
from fem_transport._solvers.petsc_tools import PetscOwner

_MOST_CELLS_ALONE = 1200  # On a smaller mesh, messages cost more than a second rank gains.
# The final check uses this many times the solve's particles along a side. The descent learns to
# hide mismatches between its particles, and a whole multiple of them would miss the same places.
_FINER = {2: 2.6, 3: 1.5}
_MOST_DENSITY = 4
_GAP = 0.08  # If the check's energy differs by more, the solve goes on with its particles.
_SURE_GAP = 0.03  # If it differs by more, the check may be off too, and is repeated more finely.


@dataclass
class CascadeState:
    """Where the cascade stands. With the fields, it is all that the next sweep depends on."""

    level: int = 0
    sweeps: int = 0
    settled: bool = False
    density: float = 1.0
    gains: list[float] = field(default_factory=list)
    history: list[Sweep] = field(default_factory=list)
    parts: list[dict[str, float]] = field(
        default_factory=list
    )  # These are each path's final terms.
    resolved: bool = True


@dataclass(frozen=True)
class ParticleCascade:
    """The levels of a problem, the coarsest first."""

    levels: list[ParticleLevel]
    modes: Modes
    constants: Constants
    tol: float
    max_sweeps: int
    refines_particles: bool = True  # The solve goes on with more if they miss the images' detail.
    density: float = 1.0  # The finest level starts with this density of particles.
    coarse_slack: float = 1.0  # The levels below the finest multiply the tolerance by this.
    began: float = field(default_factory=time.perf_counter)

    def run(
        self, start: Callable[["ParticleCascade"], Floats], comm: MPI.Comm, observer: Observer
    ) -> tuple[Floats, CascadeState]:
        """Return the finest level's fields (modes, n, d), on all ranks.

        `start` gives the coarsest's.
        """
        if (header := observer.stored_header()) is None:
            fields, at = on_root(comm, lambda: start(self)), CascadeState()
        else:
            fields, at = observer.stored_field("fields"), CascadeState(**header)
            at.history = [Sweep(**row) for row in header["history"]]
        cascade = replace(self, began=self.began - (at.history[-1].seconds if header else 0))
        while True:
            if comm.size > 1 and self.levels[at.level].mesh.cell_count <= _MOST_CELLS_ALONE:
                alone = partial(cascade._descend, fields, at, MPI.COMM_SELF, Observer())
                fields, at = on_root(comm, alone)
                observer.report(at.history[-1])
                if observer.wants_checkpoint(milestone=False):
                    observer.store(asdict(at), [("fields", fields)])
            else:
                fields, at = cascade._descend(fields, at, comm, observer)
            if at.level + 1 == len(self.levels):
                return fields, at
            fields = self._refined(fields, at.level)
            if self.levels[0].avoids_folds:
                fields = untangled(fields, self.levels[at.level + 1], self.modes)
            at = CascadeState(at.level + 1, history=at.history)

    def admit(
        self, descent: QuasiNewton, level: ParticleLevel, whole: Floats, density: float = 1.0
    ) -> Floats:
        """Load a level, and give this rank's part of the fields, shrunk if they fold a cell."""
        energy = descent.energy
        energy.load(level, self.modes, self.constants)
        fields = energy.part(whole)
        energy.adapt(fields, density)
        for _ in range(200):
            if descent.begin(fields) < np.inf:
                return fields
            fields *= 0.95
        fail_together(
            energy.space.comm,
            f"The energy of the starting path is not finite. Check that {flag('scale')}, "
            f"{flag('delta')} and {flag('gamma')} suit the images.",
        )
        raise SolverError

    def after_a_sweep(self, whole: Floats, density: float, comm: MPI.Comm) -> float:
        """Return the energy that a new solver reaches in one more sweep on the finest level."""
        level = self.levels[-1]
        with quasi_newton_for(level, len(whole), self.constants.bend > 0, comm) as descent:
            self.admit(descent, level, whole, density)
            return descent.sweep([], self.tol)[1]

    def rates(self, whole: Floats, comm: MPI.Comm) -> Floats | None:
        """Return what `PathEnergy.rates` gives on the finest level, on rank 0."""
        level = self.levels[-1]
        if not loop(level.kernel_spec).is_general:
            return None
        with PetscOwner() as owner:
            energy = owner.own(PathEnergy(owner.own(Space(level.mesh, comm)), level.boundary))
            energy.load(level, self.modes, self.constants)
            return energy.rates(energy.part(whole))

    def _descend(
        self, whole: Floats, at: CascadeState, comm: MPI.Comm, observer: Observer
    ) -> tuple[Floats, CascadeState]:
        level, finest = self.levels[at.level], at.level + 1 == len(self.levels)
        tol = self.tol * (1 if finest else self.coarse_slack)
        at.density = max(at.density, self.density if finest else 1)
        with quasi_newton_for(level, len(whole), self.constants.bend > 0, comm) as descent:
            energy = descent.energy
            fields = self.admit(descent, level, whole, at.density)
            while True:
                while not at.settled and at.sweeps < self.max_sweeps:
                    if at.sweeps:
                        energy.adapt(fields, at.density)
                        descent.begin(fields)
                    better, value, at.settled = descent.sweep(at.gains, tol)
                    squares = comm.allreduce(float(np.square(better - fields).sum()))
                    fields, at.sweeps = better, at.sweeps + 1
                    nodes, seconds = level.mesh.node_count, time.perf_counter() - self.began
                    change = (squares / nodes) ** 0.5
                    at.history.append(
                        Sweep(at.level, level.steps, nodes, at.sweeps, value, seconds, change)
                    )
                    observer.report(at.history[-1])
                    if observer.wants_checkpoint(milestone=at.settled):
                        observer.store(asdict(at), [("fields", energy.whole(fields))])
                if not finest or self._is_final(descent, fields, at):
                    return energy.whole(fields), at

    def _is_final(self, descent: QuasiNewton, fields: Floats, at: CascadeState) -> bool:
        """Integrate finely. If that shows that the solve has gone astray, let it go on."""
        level = self.levels[-1]
        finer = at.density * _FINER[level.mesh.dimension]
        descent.energy.adapt(fields, finer)
        at.parts = descent.energy.parts(fields)
        totals = [sum(parts.values()) for parts in at.parts]
        true = float(np.dot(level.weights, totals))
        if level.kernel_spec.source != "quadratic":  # Smoothing is no error of the particles.
            true = descent.energy(fields)[0]
        gap = abs(true - at.history[-1].energy) - rounding_of_energy(level.mesh.extent)
        at.resolved = not self.refines_particles or gap <= _GAP * abs(true)
        if at.resolved or finer > _MOST_DENSITY * self.density or at.sweeps >= self.max_sweeps:
            if self.refines_particles and gap > _SURE_GAP * abs(true):
                descent.energy.adapt(fields, finer * _FINER[level.mesh.dimension])
                at.parts = descent.energy.parts(fields)
            return True
        at.density, at.settled, at.gains = finer, False, []
        return False

    def _refined(self, fields: Floats, index: int) -> Floats:
        coarse, fine = self.levels[index].mesh, self.levels[index + 1].mesh
        finer = transfer(fields.swapaxes(0, 1).reshape(*coarse.shape, -1), coarse, fine)
        return finer.reshape(fine.node_count, len(fields), -1).swapaxes(0, 1)
