"""Describe the reference cells: triangle, quadrilateral, tetrahedron and hexahedron.

Vertices are numbered as DOLFINx numbers them. shape.h is the counterpart in C.
"""

import itertools
import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fem_transport._arrays import Floats, Integers

SHAPE = Path(__file__).with_name("shape.h")

# A simplex has its facet v opposite the vertex v, and a box has two facets along each axis in turn.
_FACETS = {
    "triangle": ["12", "20", "01"],
    "quadrilateral": ["20", "13", "01", "32"],
    "tetrahedron": ["123", "032", "013", "021"],
    "hexahedron": ["0462", "1375", "0154", "2673", "0231", "4576"],
}
# Simpson's rule on a simplex weighs the centres of its parts that have so many vertices.
_SIMPLEX_RULES = {2: {1: 1 / 20, 2: 2 / 15, 3: 9 / 20}, 3: {1: 1 / 40, 3: 9 / 40}}


def corners(dimension: int) -> Integers:
    """Return a box's vertices (2^d, d) in DOLFINx's order, where the first axis runs fastest."""
    return (np.arange(2**dimension)[:, None] >> np.arange(dimension)) & 1


@dataclass(frozen=True)
class Cell:
    """A cell is a simplex with P1 functions, or a box with Q1 functions."""

    dimension: int
    is_simplex: bool = False

    @classmethod
    def of(cls, points: Floats, cells: Integers) -> "Cell":
        """Return the shape of the cells (m, vertices) between the points (n, d)."""
        return cls(points.shape[1], cells.shape[1] == points.shape[1] + 1)

    @property
    def name(self) -> str:
        return list(_FACETS)[2 * (self.dimension == 3) + (not self.is_simplex)]

    @property
    def macros(self) -> dict[str, int]:
        """What shape.h needs to know."""
        return {"DIM": self.dimension, "SIMPLEX": int(self.is_simplex)}

    @property
    def vertices(self) -> Integers:
        """The vertices' coordinates (V, d)."""
        d = self.dimension
        return np.eye(d + 1, d, -1, dtype=np.int64) if self.is_simplex else corners(d)

    @property
    def volume(self) -> float:
        return 1 / math.factorial(self.dimension) if self.is_simplex else 1.0

    @property
    def vtk_order(self) -> list[int]:
        """The permutation from DOLFINx's order of the vertices to VTK's, and also back."""
        count = len(self.vertices)
        return list(range(count)) if self.is_simplex else [0, 1, 3, 2, 4, 5, 7, 6][:count]

    @property
    def mirrored(self) -> Integers:
        """The permutation of the vertices that swaps the first two axes, and so the orientation."""
        swapped = self.vertices[:, [1, 0, 2][: self.dimension]]
        return (swapped[:, None] == self.vertices).all(axis=-1).argmax(axis=1)

    @property
    def facets(self) -> Integers:
        """Each facet's vertices, counter-clockwise around the cell or as seen from outside it."""
        return np.array([list(map(int, facet)) for facet in _FACETS[self.name]])

    @property
    def edges(self) -> Integers:
        """The two vertices of each edge."""
        ends = np.stack([self.facets, np.roll(self.facets, 1, axis=1)], axis=-1).reshape(-1, 2)
        return np.unique(np.sort(ends, axis=1), axis=0)

    @property
    def neighbours(self) -> Integers:
        """The far ends (V, d) of the edges at each vertex, which make a right-handed frame."""
        both = np.concatenate([self.edges, self.edges[:, ::-1]])
        ends = both[np.argsort(both[:, 0], kind="stable"), 1].reshape(-1, self.dimension)
        is_left = np.linalg.det(self.vertices[ends] - self.vertices[:, None]) < 0
        return np.where(is_left[:, None], ends[:, ::-1], ends)

    def frames(self, vertices: Floats) -> Floats:
        """Return the edges (m, V, d, d) to the `neighbours` of some cells' vertices (m, V, d)."""
        return vertices[:, self.neighbours] - vertices[:, :, None]

    def simpson(self) -> tuple[Floats, Floats]:
        """Return the points (q, d) and weights of a rule that has the vertices and is cubic."""
        d = self.dimension
        if self.is_simplex:
            rule = [
                (np.mean(part, axis=0), weight * self.volume)
                for count, weight in _SIMPLEX_RULES[d].items()
                for part in itertools.combinations(self.vertices, count)
            ]
            return np.array([point for point, _ in rule]), np.array([weight for _, weight in rule])
        points = np.array(list(itertools.product((0, 0.5, 1), repeat=d)))[:, ::-1].copy()
        return points, np.prod(list(itertools.product((1 / 6, 4 / 6, 1 / 6), repeat=d)), axis=1)

    def vertex_weights(self, points: Floats) -> Floats:
        """Return the weights of the vertex rule, which are zero at all other points (q, d)."""
        return (points % 1 == 0).all(axis=1) * (self.volume / len(self.vertices))
