"""Lower an energy by limited-memory BFGS, in a PETSc SNES, around a Gauss–Newton preconditioner."""

import math
from collections.abc import Callable
from typing import Protocol

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

from fem_transport._arrays import Floats
from fem_transport._solvers import settings
from fem_transport._solvers.petsc_tools import (
    FailureWatch,
    LinearMap,
    PetscOwner,
    default_options,
    failure_of_nonlinear,
)

_REASON = PETSc.SNES.ConvergedReason
_TRIALS = 10  # A line search gives up after this many.
_ARMIJO = 1e-2  # A step must gain this share of what its slope promises.


class Objective(Protocol):
    """This is what `QuasiNewton` lowers. The unknowns are this rank's part, of any shape."""

    def __call__(self, x: Floats, /) -> tuple[float, Floats]:
        """Return the energy and its gradient. The energy is infinite where x is not allowed."""

    def bend_step(self, x: Floats, step: Floats, /) -> bool:
        """Change a step in place so that it is likely to be allowed, and say if that has worked."""


class Preconditioner(Protocol):
    """This approximates the inverse Hessian. The steps stay in its range."""

    def refresh(self, x: Floats, value: float, /) -> None:
        """Fit it to the unknowns, whose energy is `value`."""

    def apply(self, gradient: Floats, step: Floats) -> None:
        """Fill in the step. Both arrays are flat, and they may be one."""


class QuasiNewton(PetscOwner):
    """The SNES has the watch's prefix. All methods are collective.

    It is of the type `newtonls`, with BFGS as its preconditioner. PETSc's own `qn` needs more than
    twenty vectors whatever its history, and its line searches cannot bend a step.
    """

    def __init__(
        self,
        energy: Objective,
        preconditioner: Preconditioner,
        shape: tuple[int, ...],
        watch: FailureWatch,
        comm: MPI.Comm,
        iterations: int = settings.ITERATIONS_OF_A_SWEEP,
    ) -> None:
        super().__init__()
        self._energy, self._preconditioner, self._shape = energy, preconditioner, shape
        self._watch, self._comm = watch, comm
        self._secants = _Secants(preconditioner.apply, math.prod(shape), comm)
        # The matrix only gives the sizes.
        context = LinearMap(self._secants.apply)
        self._operator = self.own(context.matrix(math.prod(shape), comm))
        self._x, self._forces = map(self.own, self._operator.createVecs())
        self._evaluated = self.own(self._x.duplicate())
        snes = self._snes = self.own(PETSc.SNES().create(comm))
        snes.setOptionsPrefix(watch.prefix)
        snes.setType("newtonls")
        snes.setObjective(self._objective)
        snes.setConvergenceTest(self._judge)
        snes.setTolerances(max_it=iterations)
        snes.getLineSearch().setType("none")
        snes.getKSP().setOptionsPrefix("modes_")
        snes.getKSP().setType("preonly")
        snes.getKSP().setPC(self.own(PETSc.PC().createPython(context, comm)))
        with default_options(watch.prefix, {"snes_qn_scale_type": "jacobian"}):
            snes.setFromOptions()
        snes.setLineSearchPreCheck(self._search)

    def begin(self, x: Floats) -> float:
        """Let the next sweep start from these unknowns, and give their energy."""
        self._best = x
        self._x.array_w[:] = self._evaluated.array_w[:] = x.ravel()
        self._lowest = self._evaluate()
        return self._lowest

    def sweep(self, gains: list[float], tol: float) -> tuple[float, bool]:
        """Improve the unknowns in place. Return their energy, and whether they have settled.

        Each iteration appends its gain to `gains`. The energy has kinks, so a line search may fail
        and the gradient does not go to zero: only the gains say when to stop.
        """
        self._gains, self._tol, self._settled, self._length = gains, tol, False, 1.0
        began, judged, self._is_stuck = self._lowest, len(gains), False
        steepness = self._comm.allreduce(np.vdot(self._gradient, self._gradient))
        if steepness == 0:
            return began, True
        if not math.isfinite(steepness):
            self._watch.cause = "the gradient of the energy is not finite"
            self._watch.fail(self._comm)
        with self._watch:
            self._secants.clear()
            self._preconditioner.refresh(self._best, began)
            self._snes.setFunction(self._residual, self._forces)
            self._snes.setJacobian(lambda *_: None, self._operator)
            self._snes.solve(None, self._x)
        self._watch.cause = self._watch.cause or failure_of_nonlinear(self._snes)
        self._watch.fail(self._comm)
        if len(gains) == judged and self._snes.getIterationNumber():
            # A user's convergence test has replaced ours, so the sweep counts as one iteration.
            self._objective(self._snes, self._x)
            self._judge(self._snes, 1, None)
        stuck = self._is_stuck or self._snes.getConvergedReason() == _REASON.DIVERGED_LINE_SEARCH
        return self._lowest, self._settled or (stuck and began - self._lowest <= tol * abs(began))

    def _search(self, x: PETSc.Vec, y: PETSc.Vec) -> bool:
        """Change y so that x − y is lower than x. PETSc then takes that step whole.

        A part of a bent step may fold again, so each shorter step is bent anew.
        """
        began, direction = self._objective(self._snes, x), y.array_r.reshape(self._shape).copy()
        before, step = self._gradient, y.array.reshape(self._shape)
        slope = self._comm.allreduce(float(np.vdot(before, direction)))
        length = min(2 * self._length, 1)
        for _ in range(_TRIALS if slope > 0 else 0):
            np.multiply(direction, -length, out=step)
            gain = -np.inf
            if self._energy.bend_step(x.array_r.reshape(self._shape), step):
                self._evaluated.waxpy(1, y, x)
                gain = began - self._evaluate()
            if gain > _ARMIJO * length * slope:
                self._secants.add(step, before, self._gradient)
                self._length = max(length, 0.1)
                y.scale(-1)
                return True
            parabola = length * slope / (2 * (length * slope - gain))
            length *= 0.5 if gain == -np.inf else max(parabola, 0.2)
        self._is_stuck = True
        y.zeroEntries()
        return True

    def _objective(self, _: PETSc.SNES, x: PETSc.Vec) -> float:
        """One pass gives the energy and the gradient, which the SNES asks for apart."""
        if not x.equal(self._evaluated):
            x.copy(self._evaluated)
            self._evaluate()
        return self._value

    def _evaluate(self) -> float:
        self._gradient = np.empty(0)  # The old one makes room for the new.
        self._value, self._gradient = self._energy(self._evaluated.array_r.reshape(self._shape))
        return self._value

    def _residual(self, snes: PETSc.SNES, x: PETSc.Vec, residual: PETSc.Vec) -> None:
        self._objective(snes, x)
        residual.array_w[:] = self._gradient.ravel()

    def _judge(self, snes: PETSc.SNES, iteration: int, _: object) -> int:
        if iteration and not self._is_stuck:
            self._gains.append(max(self._lowest - self._value, 0.0))
            if self._value < self._lowest:
                self._lowest = self._value
                self._best[:] = self._evaluated.array_r.reshape(self._shape)
            recent = self._gains[-settings.ITERATIONS_THAT_SETTLE :]
            enough = len(recent) == settings.ITERATIONS_THAT_SETTLE
            self._settled = enough and sum(recent) <= self._tol * abs(self._lowest)
        done = self._settled or self._is_stuck
        return _REASON.CONVERGED_FNORM_RELATIVE if done else _REASON.CONVERGED_ITERATING


class _Secants:
    """Corrects the inverse Hessian `initial` by the last few steps, kept in single precision."""

    def __init__(self, initial: Callable[[Floats, Floats], None], size: int, comm: MPI.Comm):
        self._initial, self._comm = initial, comm
        self._steps, self._changes = np.zeros((2, settings.REMEMBERED_STEPS, size), np.float32)
        self._products = np.zeros((len(self._steps),) * 2)  # These are each step · each change.

    def clear(self) -> None:
        self._rows: list[int] = []  # These hold the steps, the oldest first.

    def add(self, step: Floats, before: Floats, after: Floats) -> None:
        """Take note of a step, and of the gradients at its ends."""
        full = len(self._rows) == len(self._steps)
        row = self._rows.pop(0) if full else min({*range(len(self._steps))} - {*self._rows})
        self._steps[row] = step.ravel()
        with np.errstate(over="ignore", invalid="ignore"):
            np.subtract(after.ravel(), before.ravel(), out=self._changes[row])
            self._products[:, row] = self._dots(self._steps, self._changes[row])
        if 0 < self._products[row, row] < np.inf:
            self._rows.append(row)
        else:
            self._changes[row] = 0

    def apply(self, gradient: Floats, direction: Floats) -> None:
        """This is the usual recursion in two loops, each written as a triangular system."""
        if not (rows := self._rows):
            return self._initial(gradient, direction)
        used, shares = slice(max(rows) + 1), np.zeros(max(rows) + 1, np.float32)
        steps, changes = self._steps[used], self._changes[used]
        products = np.triu(self._products[np.ix_(rows, rows)])
        shares[rows] = first = np.linalg.solve(products, self._dots(steps, gradient)[rows])
        self._initial(np.subtract(gradient, shares @ changes, out=direction), direction)
        wanted = products.diagonal() * first - self._dots(changes, direction)[rows]
        shares[rows] = np.linalg.solve(products.T, wanted)
        direction += shares @ steps

    def _dots(self, rows: np.ndarray, vector: np.ndarray) -> Floats:
        return self._comm.allreduce((rows @ vector.astype(np.float32, copy=False)).astype(float))
