"""Split a change of a path into modes, which are fields with a profile in time.

Every frame is free. In these modes the Gauss–Newton matrix is nearly block diagonal, with three
different blocks whatever K is:

- APART moves the ends against each other, and feels the images' edges;
- BUBBLE leaves the ends in place, and feels no image;
- TOGETHER moves all frames alike. That nearly only renames the particles, and so lets the mesh go
  where the path needs it.

The profiles of the first two kinds are orthonormal in the metric K Σ w |u_k|².
"""

from dataclasses import dataclass, replace

import numpy as np

from fem_transport._arrays import Floats, Integers
from fem_transport._solvers import settings

APART, TOGETHER, BUBBLE = range(3)


@dataclass(frozen=True, eq=False)
class Modes:
    """The paths of a barycentre share frame 0, so P paths have F = 1 + P K frames.

    Attributes:
        profiles: how far each mode shifts each frame (F, modes).
        frames: the numbers (P, K + 1) of each path's frames.
        reach: how far APART shifts the first and the last frame, and how far TOGETHER shifts both.
    """

    profiles: Floats
    kinds: tuple[int, ...]
    frames: Integers
    reach: tuple[float, float, float]

    @classmethod
    def of_chain(cls, steps: int, straight: bool = False) -> "Modes":
        """Make a geodesic's modes. If `straight`, particles pass their nodes on straight lines."""
        apart = np.linspace(-0.5, 0.5, steps + 1)[:, None]
        frames, reach = np.arange(steps + 1)[None], (-0.5, 0.5, settings.RENAMING)
        if straight:
            return cls(apart, (APART,), frames, reach)
        profiles = np.hstack([apart, np.full_like(apart, settings.RENAMING), _bubbles(steps)])
        return cls(profiles, (APART, TOGETHER, *[BUBBLE] * (steps - 1)), frames, reach)

    @classmethod
    def of_star(cls, steps: int, weights: tuple[float, ...]) -> "Modes":
        """Make a barycentre's modes, for weights that sum to one."""
        paths, roots = len(weights), np.sqrt(weights)
        times = np.linspace(0, 1, steps + 1)[1:, None]
        across = np.linalg.svd(roots[None])[2][1:].T / roots[:, None]
        ends, bubbles = np.kron(across, times), np.kron(np.diag(1 / roots), _bubbles(steps)[1:])
        ends, bubbles = (np.pad(each, [(1, 0), (0, 0)]) for each in (ends, bubbles))
        centre = np.vstack([[1], *[1 - times] * paths])
        profiles = np.hstack([ends, np.full_like(centre, settings.RENAMING), centre, bubbles])
        kinds = (*[APART] * (paths - 1), TOGETHER, *[BUBBLE] * (1 + bubbles.shape[1]))
        frames = np.pad(np.arange(1, len(profiles)).reshape(paths, steps), [(0, 0), (1, 0)])
        return cls(profiles, kinds, frames, (0, 1, settings.RENAMING))

    @property
    def are_straight(self) -> bool:
        return self.kinds == (APART,) and len(self.profiles) > 2

    def without_renaming(self) -> "Modes":
        """Return the modes with which the mean of a particle's ends stays where it is."""
        kept = [index for index, kind in enumerate(self.kinds) if kind != TOGETHER]
        return replace(
            self, profiles=self.profiles[:, kept], kinds=tuple(self.kinds[i] for i in kept)
        )

    def translation(self, ways: Floats) -> Floats:
        """Return the frames' shifts (F, d) with which each path goes straight along its way."""
        shifts = np.zeros((len(self.profiles), ways.shape[1]))
        times = np.linspace(*self.reach[:2], self.frames.shape[1])
        shifts[self.frames] = times[:, None] * ways[:, None]
        return shifts


def _bubbles(steps: int) -> Floats:
    """Return the sine waves (K + 1, K − 1) that vanish at both ends."""
    angles = np.pi * np.arange(1, steps) / steps
    waves = np.sin(np.outer(np.arange(1, steps), angles)) / (2**0.5 * steps * np.sin(angles / 2))
    return np.pad(waves, [(1, 1), (0, 0)])
