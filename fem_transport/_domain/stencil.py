"""How a Q1 field is evaluated at arbitrary points."""

from typing import NamedTuple

import numpy as np

from fem_transport._arrays import Floats, Integers


def corners(dimension: int) -> Integers:
    """A cell's vertices (2^d, d) in DOLFINx's order: the first axis runs fastest."""
    return (np.arange(2**dimension)[:, None] >> np.arange(dimension)) & 1


class Stencil(NamedTuple):
    """For each of m points: the 2^d nodes of its cell, and their shape functions there."""

    nodes: Integers  # (m, 2^d)
    weights: Floats  # (m, 2^d)
    slopes: Floats  # (m, 2^d, d); zero in the directions in which a point lies outside

    @classmethod
    def within(cls, nodes: Integers, reference: Floats, rates: Floats) -> "Stencil":
        """From the points' places (m, d) in their cells, and d reference / d x (m, d, d)."""
        dimension = reference.shape[1]
        corner = corners(dimension)
        hats = np.where(corner, reference[:, None, :], 1 - reference[:, None, :])
        others = [np.delete(hats, axis, -1).prod(-1) for axis in range(dimension)]
        return cls(nodes, hats.prod(-1), (np.stack(others, axis=-1) * (2 * corner - 1)) @ rates)

    def values(self, field: Floats) -> Floats:
        """A nodal field (n, C) at the points: (m, C)."""
        return np.einsum("mk,mkc->mc", self.weights, field[self.nodes])

    def gradients(self, field: Floats) -> Floats:
        """The gradient of a nodal field (n, C) at the points: (m, C, d)."""
        return np.einsum("mkd,mkc->mcd", self.slopes, field[self.nodes])
