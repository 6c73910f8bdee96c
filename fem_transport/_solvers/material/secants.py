"""Limited-memory BFGS as a preconditioner, for a mesh on which PETSc's own takes too much memory.

PETSc's needs more than twenty vectors whatever its history. This keeps two for each step of the
history, in single precision.
"""

from collections import deque
from collections.abc import Callable

from mpi4py import MPI

import numpy as np

from fem_transport._arrays import Floats

_MEMORY = 4


class Secants:
    """Corrects the inverse Hessian `initial` by the last few steps. All methods are collective."""

    def __init__(self, initial: Callable[[Floats, Floats], None], comm: MPI.Comm) -> None:
        self._initial, self._comm = initial, comm
        self._pairs: deque[tuple[np.ndarray, np.ndarray, float]] = deque(maxlen=_MEMORY)

    def clear(self) -> None:
        self._pairs.clear()

    def add(self, step: np.ndarray, change: np.ndarray) -> None:
        """Take note of a step, and of the change in the gradient over it."""
        if (curvature := self._dot(step, change)) > 0:
            self._pairs.append((step, change, curvature))

    def apply(self, gradient: Floats, direction: Floats) -> None:
        rest, shares = gradient.copy(), []
        for step, change, curvature in reversed(self._pairs):
            shares.append(self._dot(step, rest) / curvature)
            rest -= shares[-1] * change
        self._initial(rest, direction)
        for step, change, curvature in self._pairs:
            direction += (shares.pop() - self._dot(change, direction) / curvature) * step

    def _dot(self, first: np.ndarray, second: np.ndarray) -> float:
        return float(self._comm.allreduce(np.einsum("i,i", first, second, dtype=float)))
