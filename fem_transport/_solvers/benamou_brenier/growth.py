"""Add the Fisher–Rao source to the constraint, which becomes a + |b|²/2 + H(c) ≤ 0.

Here c stands for √δ p. In continuous time H is c²/2. That would charge z² over the plain mean of a
step's two densities, which is half of the true cost where one of them is zero. The hyperbola
H = (√(1 + κ c²) − 1) / κ with κ = δ / (4 K²) charges the exact 4 (√b − √a)² / δ.
"""

from typing import NamedTuple

import numpy as np

from fem_transport._arrays import Floats

# At the full κ, growth from nothing would need an infinite c, and the sweeps would not end.
_SHARE_OF_KAPPA = 0.9
_NEWTON_STEPS = 3


class Growth(NamedTuple):
    """This is the function H, with what follows from it."""

    delta: float
    steps: int

    def value(self, c: Floats) -> Floats:
        return c * c / (1 + self._root(c))

    def slope(self, c: Floats) -> Floats:
        """Return H′, which is the rate of growth over √δ."""
        return c / self._root(c)

    def cost(self, c: Floats) -> Floats:
        """Return the exact cost of that rate for a unit of density."""
        square = self.slope(c) ** 2
        return 2 * square / (1 + np.sqrt(np.maximum(1 - self._kappa * square, 0)))

    def nearest(self, target: Floats, weight: Floats) -> Floats:
        """Solve c + weight H′(c) = target. Newton's method rises to it from two lower bounds."""
        size = abs(target)
        c = np.maximum(size / (1 + weight), size - weight / (_SHARE_OF_KAPPA * self._kappa) ** 0.5)
        for _ in range(_NEWTON_STEPS):
            root = self._root(c)
            c += (size - c - weight * c / root) / (1 + weight / (root * root * root))
        return np.copysign(c, target)

    def fall(self, c: Floats, weight: Floats) -> Floats:
        """Return how fast H falls at such a solution as the weight grows."""
        root = self._root(c)
        return c * c / (root * root + weight / root)

    @property
    def _kappa(self) -> float:
        return self.delta / (2 * self.steps) ** 2

    def _root(self, c: Floats) -> Floats:
        return np.sqrt(1 + _SHARE_OF_KAPPA * self._kappa * c * c)
