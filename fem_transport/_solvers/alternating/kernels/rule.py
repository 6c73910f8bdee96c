"""Describe Simpson's rule on cells that are cut into pieces."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fem_transport._arrays import Integers


@dataclass(frozen=True, eq=False)
class QuadratureRule:
    """A rule has the number of pieces along each local cell's side. With zero, it is left out."""

    pieces: Integers

    @classmethod
    def uniform(cls, cells: int, pieces: int = 1) -> "QuadratureRule":
        return cls(np.full(cells, pieces, np.int16))

    @cached_property
    def groups(self) -> list[tuple[int, Integers]]:
        """Each number of pieces, and the cells that have it."""
        counts = np.flatnonzero(np.bincount(self.pieces)).tolist()
        return [(n, np.flatnonzero(self.pieces == n).astype(np.int32)) for n in counts if n]
