"""Lower a path's energy on one mesh: a quasi-Newton SNES around Gauss–Newton matrices."""

from collections import OrderedDict
from collections.abc import Iterator
from contextlib import contextmanager

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

from fem_transport._arrays import Floats
from fem_transport._solvers.hierarchy import Hierarchy
from fem_transport._solvers.material.energy import PathEnergy
from fem_transport._solvers.material.gauss_newton import GaussNewtonSystems
from fem_transport._solvers.material.levels import ParticleLevel
from fem_transport._solvers.material.petsc_defaults import default_options
from fem_transport._solvers.material.secants import Secants
from fem_transport._solvers.material.two_level import TwoLevelSystems
from fem_transport._solvers.material.unfold import unfold
from fem_transport._solvers.petsc_tools import (
    FailureWatch,
    LinearMap,
    PetscOwner,
    failure_of_nonlinear,
)

_ITERATIONS = 12  # A sweep has this many iterations, and then the matrices are renewed.
_MEMORY = 6  # The quasi-Newton method remembers this many steps.
_TRIALS = 10
_WINDOW = 4  # The gain is measured over this many iterations.
_MOST_KEPT, _MOST_CELLS_KEPT = 16, 1200
_REASON = PETSc.SNES.ConvergedReason
# With GEMV, PETSc rounds by where its vectors lie in memory. The descent would magnify that last
# bit, and two runs of one command could end a few per cent apart.
_REPEATABLE = {"vec_mdot_use_gemv": "0", "vec_maxpy_use_gemv": "0"}


class QuasiNewton(PetscOwner):
    """The SNES has the level's prefix. All methods are collective."""

    _secants: Secants | None = None
    _searched_from: float | None = None  # This is the energy at x, while a line search runs.

    def __init__(self, level: ParticleLevel, modes: int, bends: bool, comm: MPI.Comm) -> None:
        super().__init__()
        hierarchy = self.own(Hierarchy(comm))
        self.energy = self.own(PathEnergy(hierarchy.space(level.mesh), level.boundary))
        self._watch = FailureWatch(level.prefix, "The solve for the positions")
        self._systems = self.own(
            TwoLevelSystems(self.energy, hierarchy, self._watch)
            if level.is_lean
            else GaussNewtonSystems(self.energy, hierarchy, bends, self._watch, level.mesh)
        )
        self._secants = Secants(self._systems.apply, comm) if level.is_lean else None
        self._create_solver(modes, comm)
        if level.avoids_folds:
            self._snes.setLineSearchPreCheck(self._unfold)

    def _create_solver(self, modes: int, comm: MPI.Comm) -> None:
        """Set up the SNES. A subclass with another energy and other systems calls this too."""
        self._shape = (modes, *self.energy.free.shape)
        # The matrix only gives the sizes: the KSPs in the preconditioner hold the real ones.
        context = LinearMap((self._secants or self._systems).apply)
        self._operator = self.own(context.matrix(int(np.prod(self._shape)), comm))
        with default_options("", _REPEATABLE):
            self._x, self._forces = map(self.own, self._operator.createVecs())
        self._evaluated = self.own(self._x.duplicate())
        snes = self._snes = self.own(PETSc.SNES().create(comm))
        snes.setOptionsPrefix(self._watch.prefix)
        snes.setType("newtonls" if self._secants else "qn")
        snes.setObjective(self._objective)
        snes.setConvergenceTest(self._judge)
        snes.setTolerances(max_it=_ITERATIONS)
        snes.getLineSearch().setType("bt")
        snes.getLineSearch().setOrder(2)
        snes.getLineSearch().setTolerances(max_its=12)
        snes.getKSP().setOptionsPrefix("modes_")
        snes.getKSP().setType("preonly")
        snes.getKSP().setPC(self.own(PETSc.PC().createPython(context, comm)))
        defaults = {"scale_type": "jacobian", "restart_type": "none", "m": str(_MEMORY)}
        with default_options(f"{self._watch.prefix}snes_qn_", defaults):
            snes.setFromOptions()

    def begin(self, fields: Floats) -> float:
        """Let the next sweep start from these fields, and give their energy."""
        self._best, self._known, self._searched_from = fields, False, None
        self._x.setArray(fields.ravel())
        self._lowest = self._objective(self._snes, self._x)
        return self._lowest

    def sweep(self, gains: list[float], tol: float) -> tuple[Floats, float, bool]:
        """Return better fields, their energy, and whether they have settled.

        Each iteration appends its gain to `gains`. The energy has kinks, so a line search may fail
        and the gradient does not go to zero: only the gains say when to stop.
        """
        self._gains, self._tol, self._settled, self._length = gains, tol, False, 1.0
        fields, began, judged = self._best, self._lowest, len(gains)
        steepness = self.energy.space.comm.allreduce(np.vdot(self._gradient, self._gradient))
        if steepness == 0:
            return fields, began, True
        with self._watch, default_options("", _REPEATABLE):
            self._snes.reset()  # It must not remember the steps of another energy.
            if self._secants:
                self._secants.clear()
            self._systems.refresh(fields, began)
            self._snes.setFunction(self._residual, self._forces)
            self._snes.setJacobian(lambda *_: None, self._operator)
            self._snes.solve(None, self._x)
        # PETSc gives the second reason for a line search that has met only folds.
        stopped = _REASON.DIVERGED_LINE_SEARCH, _REASON.DIVERGED_FUNCTION_NANORINF
        stalled = self._snes.getConvergedReason() in stopped and steepness < np.inf
        if not stalled:
            self._watch.cause = self._watch.cause or failure_of_nonlinear(self._snes)
        self._watch.fail(self.energy.space.comm)
        if len(gains) == judged and self._snes.getIterationNumber():
            # A user's convergence test has replaced ours, so the sweep counts as one iteration.
            self._residual(self._snes, self._x, self._forces)
            self._judge(self._snes, 1, None)
        stalled = stalled and began - self._lowest <= tol * abs(began)
        return self._best, self._lowest, self._settled or stalled

    def _unfold(self, x: PETSc.Vec, y: PETSc.Vec) -> bool:
        """Give PETSc's line search, which runs from x to x − y, a step that it can take whole.

        A part of a bent step may fold again, so each shorter step is bent anew.
        """
        energy, comm, length = (
            self.energy,
            self.energy.space.comm,
            min(2 * self._length, 1),
        )
        fields, direction = x.array_r.reshape(self._shape), y.array_r.copy()
        began = self._searched_from = self._objective(self._snes, x)
        slope = comm.allreduce(float(np.vdot(self._gradient, direction)))
        slopes = self._gradient.astype(np.float32).ravel() if self._secants else None
        for _ in range(_TRIALS if slope > 0 else 0):
            step = np.multiply(direction, -length, out=y.array).reshape(self._shape)
            gain = -np.inf
            if unfold(energy.space, energy.free, energy.modes, fields, step):
                self._evaluated.waxpy(1, y, x)
                gain = began - self._evaluate()
            y.scale(-1)
            if gain > 1e-2 * length * slope:
                if self._secants and slopes is not None:
                    np.subtract(slopes, self._gradient.ravel(), out=slopes)
                    self._secants.add(y.array_r.astype(np.float32), slopes)
                break
            parabola = length * slope / (2 * (length * slope - gain))
            length *= 0.5 if gain == -np.inf else max(parabola, 0.2)
        self._length = max(length, 0.1)
        return True

    def _objective(self, _: PETSc.SNES, x: PETSc.Vec) -> float:
        """One pass gives the energy and the gradient, which the SNES asks for apart."""
        if self._searched_from is not None and x == self._x:
            return self._searched_from
        if not (self._known and x.equal(self._evaluated)):
            x.copy(self._evaluated)
            self._evaluate()
        return self._value

    def _evaluate(self) -> float:
        self._gradient = np.empty(0)  # The old one makes room for the new.
        self._value, self._gradient = self.energy(self._evaluated.array_r.reshape(self._shape))
        self._known = True
        return self._value

    def _residual(self, snes: PETSc.SNES, x: PETSc.Vec, residual: PETSc.Vec) -> None:
        self._searched_from = None
        self._objective(snes, x)
        residual.setArray(self._gradient.ravel())

    def _judge(self, snes: PETSc.SNES, iteration: int, _: object) -> int:
        if iteration:
            self._gains.append(max(self._lowest - self._value, 0.0))
            if self._value < self._lowest:
                self._lowest = self._value
                self._best = self._evaluated.array_r.reshape(self._shape).copy()
            recent = self._gains[-_WINDOW:]
            self._settled = len(recent) == _WINDOW and sum(recent) <= self._tol * abs(self._lowest)
        return _REASON.CONVERGED_FNORM_RELATIVE if self._settled else _REASON.CONVERGED_ITERATING


_kept: OrderedDict[tuple, QuasiNewton] = OrderedDict()


@contextmanager
def quasi_newton_for(
    level: ParticleLevel, modes: int, bends: bool, comm: MPI.Comm
) -> Iterator[QuasiNewton]:
    """On a small mesh the set-up is most of a solve, so one rank's are kept for the next pair."""
    if comm.size > 1 or level.mesh.cell_count > _MOST_CELLS_KEPT:
        with QuasiNewton(level, modes, bends, comm) as descent:
            yield descent
        return
    options = PETSc.Options(level.prefix).getAll()
    key = (
        level.mesh,
        level.prefix,
        level.is_lean,
        level.avoids_folds,
        level.boundary,
        modes,
        bends,
        tuple(sorted(options.items())),
    )
    descent = _kept.pop(key) if key in _kept else QuasiNewton(level, modes, bends, MPI.COMM_SELF)
    try:
        yield descent
    except BaseException:
        descent.destroy()
        raise
    _kept[key] = descent
    if len(_kept) > _MOST_KEPT:
        _kept.popitem(last=False)[1].destroy()
