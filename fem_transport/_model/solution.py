"""What every solver returns."""

from dataclasses import dataclass

from fem_transport._arrays import Floats


@dataclass(frozen=True)
class Energy:
    """The three parts of a path's energy, for the scaled images."""

    transport: float
    source: float
    viscous: float

    @property
    def total(self) -> float:
        return self.transport + self.source + self.viscous


@dataclass(frozen=True)
class Sweep:
    """One row of a solve's history."""

    level: int  # 0 is the coarsest
    steps: int  # time steps on this level
    nodes: int  # mesh nodes on this level
    sweep: int  # counted within the level
    energy: float
    seconds: float  # since the solve began
    change: float  # root mean square, over the inner images' nodes


@dataclass(frozen=True)
class Solution:
    """P paths of K steps with C channels on n nodes in d dimensions, in scaled intensities.

    A geodesic has one path. A barycentre has one for each input, from the barycentre to it.
    """

    images: Floats  # (P, K + 1, n, C)
    motion: Floats  # (P, K, n, d): displacements, or Benamou–Brenier velocities
    sources: Floats  # (P, K, n, C): what each step adds to the intensity
    energies: tuple[Energy, ...]  # of each path, without its weight
    converged: bool
    history: tuple[Sweep, ...]
