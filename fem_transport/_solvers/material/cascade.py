"""Descend from a coarse mesh over smooth images to the finest, and integrate the result finely."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field, replace
from functools import partial

from mpi4py import MPI

import numpy as np

from fem_transport._arrays import Floats
from fem_transport._fem.parallel.space import Space, multiply
from fem_transport._model.solution import Sweep, rounding_of_energy
from fem_transport._solvers import settings
from fem_transport._solvers.cascade import Cascade, Swept, require_a_minimum, require_finite
from fem_transport._solvers.hierarchy import Hierarchy, hierarchy_for
from fem_transport._solvers.material.energy import Constants, PathEnergy
from fem_transport._solvers.material.levels import ParticleLevel
from fem_transport._solvers.material.modes import Modes
from fem_transport._solvers.material.preconditioner import PathPreconditioner
from fem_transport._solvers.observer import Fields, Header
from fem_transport._solvers.petsc_tools import DEFORMATION, FailureWatch, PetscOwner
from fem_transport._solvers.quasi_newton import QuasiNewton


@dataclass
class ParticleDescent:
    """A descent holds all that the next sweep depends on."""

    shifts: Floats  # These are this rank's part (F, owned dofs, d) of all frames.
    level: int = 0
    sweeps: int = 0
    settled: bool = False
    density: float = 1.0  # A pixel's side has this many particles.
    gains: list[float] = field(default_factory=list)
    history: list[Sweep] = field(default_factory=list)
    # These are each path's terms, finely integrated once the finest level has finished.
    parts: list[dict[str, float]] = field(default_factory=list)
    resolved: bool = True  # The solver's particles see what that integration does.


@dataclass(frozen=True)
class ParticlePlan:
    """This says what a cascade solves, and how exactly."""

    levels: list[ParticleLevel]  # The coarsest comes first.
    modes: Modes
    constants: Constants
    tol: float
    max_sweeps: int
    prefix: str = DEFORMATION  # PETSc's options under this prefix reach the solvers.
    density: float = 1.0  # The finest level begins with this density of particles.
    refines_particles: bool = True  # The solve goes on with more if they miss the images' detail.
    least_covered: float = 0.9  # Particles must cover this share of each image's mass.
    slack: tuple[float, float] = (1, 1)  # These multiply `tol` below the finest level, and on it.


class ParticleCascade(Cascade[ParticleDescent]):
    """This holds the levels of a plan on a set of ranks. All methods are collective."""

    def __init__(self, plan: ParticlePlan, comm: MPI.Comm) -> None:
        super().__init__()
        self.plan, self.comm, self.last = plan, comm, len(plan.levels) - 1
        self._hierarchy = hierarchy_for(plan.levels[-1].mesh, comm, self)

    def space(self, index: int) -> Space:
        return self._hierarchy.space(self.plan.levels[index].mesh)

    def entered(self, index: int, shifts_at: Callable[[Floats], Floats]) -> ParticleDescent:
        """Begin a descent on a level, with the shifts (F, n, d) that a function gives its nodes."""
        return ParticleDescent(np.array(shifts_at(self.space(index).coordinates())), index)

    def pack(self, descent: ParticleDescent) -> tuple[Header, Fields]:
        space = self.space(descent.level)
        header = asdict(replace(descent, shifts=np.empty(0)))
        header["frames"] = len(descent.shifts)
        del header["shifts"]
        return header, ((f"shift{k}", space.gather(u)) for k, u in enumerate(descent.shifts))

    def unpack(self, header: Header, field: Callable[[str], Floats]) -> ParticleDescent:
        """Rebuild a descent from what `pack` gave, on any number of ranks."""
        space, frames = self.space(header["level"]), range(len(self.plan.modes.profiles))
        shifts = np.array([space.part(field(f"shift{k}")) for k in frames])
        history = [Sweep(**row) for row in header["history"]]
        facts = {name: value for name, value in header.items() if name != "frames"}
        return replace(ParticleDescent(shifts, **facts), history=history)

    def has_finished(self, descent: ParticleDescent) -> bool:
        return descent.settled or descent.sweeps >= self.plan.max_sweeps

    @contextmanager
    def on_level(self, descent: ParticleDescent, index: int) -> Iterator[Callable[[], Swept]]:
        if index > descent.level:
            mesh = self.plan.levels[index].mesh
            finer = self._hierarchy.prolongation(mesh, mesh.dimension)
            shifts = np.array([multiply(finer, shift) for shift in descent.shifts])
            vars(descent).update(vars(ParticleDescent(shifts, index, history=descent.history)))
        if index == self.last:
            descent.density = max(descent.density, self.plan.density)
        with self.solver(index) as solver:
            if not descent.sweeps:
                solver.energy.admit(descent.shifts)
            yield partial(self._sweep, solver, descent)

    def solver(self, index: int) -> "ParticleSolver":
        """Make the solver of a level. The caller destroys it."""
        return ParticleSolver(self.plan, index, self._hierarchy)

    def energy(self, index: int) -> PathEnergy:
        """Make the energy of a level. The caller destroys it."""
        plan = self.plan
        return PathEnergy(self.space(index), plan.levels[index], plan.modes, plan.constants)

    def integrate(self, descent: ParticleDescent, density: float) -> None:
        """Find the `parts` of a path that no sweep has seen, as after a solve with this density."""
        with self.energy(descent.level) as energy:
            energy.admit(descent.shifts, head_start=20)
            energy.adapt(descent.shifts, density * settings.FINER_PARTICLES[energy.mesh.dimension])
            descent.parts = energy.parts(descent.shifts)

    def total(self, descent: ParticleDescent) -> float:
        """Return the weighted sum of the descent's `parts`."""
        totals = [sum(parts.values()) for parts in descent.parts]
        return float(np.dot(self.plan.levels[-1].weights, totals))

    def after_a_sweep(self, descent: ParticleDescent) -> float:
        """Return the energy that a new solver reaches in one more sweep."""
        with self.solver(descent.level) as solver:
            return solver.sweep(descent.shifts.copy(), descent.density, [], self.plan.tol)[0]

    def _sweep(self, solver: "ParticleSolver", descent: ParticleDescent) -> Swept:
        plan, level, is_finest = self.plan, solver.energy.level, descent.level == self.last
        tol = plan.tol * plan.slack[is_finest]
        before = descent.shifts.astype(np.float32)
        value, descent.settled = solver.sweep(descent.shifts, descent.density, descent.gains, tol)
        descent.sweeps += 1
        squares = self.comm.allreduce(float(np.square(descent.shifts - before).sum()))
        if is_finest and self.has_finished(descent):
            self._audit(solver.energy, descent, value)
        nodes = level.mesh.node_count
        return Swept(level.steps, nodes, value, math.sqrt(squares / nodes / len(before)))

    def _audit(self, energy: PathEnergy, descent: ParticleDescent, seen: float) -> None:
        """Integrate finely. If the solver's particles have missed much, it goes on with these."""
        plan, level = self.plan, energy.level
        finer = descent.density * settings.FINER_PARTICLES[level.mesh.dimension]
        energy.adapt(descent.shifts, finer)
        descent.parts = energy.parts(descent.shifts)
        true = self.total(descent)
        if level.kernel_spec.source != "quadratic":  # Smoothing is no error of the particles.
            true = energy(descent.shifts)[0]
        gap = abs(true - seen) - rounding_of_energy(level.mesh.extent)
        descent.resolved = not plan.refines_particles or gap <= settings.UNSEEN_ENERGY * abs(true)
        if not descent.resolved and finer <= settings.MOST_DENSITY:
            descent.density, descent.settled, descent.gains = finer, False, []


class ParticleSolver(PetscOwner):
    """This lowers the energy on one level. All methods are collective."""

    def __init__(self, plan: ParticlePlan, index: int, hierarchy: Hierarchy) -> None:
        super().__init__()
        level, watch = plan.levels[index], FailureWatch(plan.prefix, "The solve for the positions")
        space = hierarchy.space(level.mesh)
        self.energy = self.own(PathEnergy(space, level, plan.modes, plan.constants))
        preconditioner = self.own(PathPreconditioner(self.energy, hierarchy, watch))
        shape = len(plan.modes.profiles), *self.energy.free.shape
        self._newton = self.own(QuasiNewton(self.energy, preconditioner, shape, watch, space.comm))

    def sweep(
        self, shifts: Floats, density: float, gains: list[float], tol: float
    ) -> tuple[float, bool]:
        """Place the particles, and then do what `QuasiNewton.sweep` does."""
        self.energy.adapt(shifts, density)
        require_finite(self._newton.begin(shifts), self.energy.space.comm)
        value, settled = self._newton.sweep(gains, tol)
        parts, mesh = lambda: self.energy.parts(shifts)[0], self.energy.mesh
        require_a_minimum(value, shifts, mesh, parts, self.energy.space.comm)
        return value, settled
