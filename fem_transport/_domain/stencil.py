"""How a Q1 field is evaluated at arbitrary points."""

from typing import NamedTuple

import numpy as np

from fem_transport._arrays import Floats, Integers


class Stencil(NamedTuple):
    """For each of m points: the 2^d nodes of its cell, and their shape functions there."""

    nodes: Integers  # (m, 2^d)
    weights: Floats  # (m, 2^d)
    slopes: Floats  # (m, 2^d, d); zero in the directions in which a point lies outside

    def values(self, field: Floats) -> Floats:
        """A nodal field (n, C) at the points: (m, C)."""
        return np.einsum("mk,mkc->mc", self.weights, field[self.nodes])

    def gradients(self, field: Floats) -> Floats:
        """The gradient of a nodal field (n, C) at the points: (m, C, d)."""
        return np.einsum("mkd,mkc->mcd", self.slopes, field[self.nodes])
