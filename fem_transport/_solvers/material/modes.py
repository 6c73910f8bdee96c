"""The unknowns: a path as a sum of fields, each with a profile in time.

The profiles are orthonormal in the metric K Σ w |u_k|², and chosen so that the Gauss–Newton
matrix is nearly block diagonal, with three different blocks whatever K is:

- APART moves the ends against each other, and feels the images' edges;
- TOGETHER moves all ends alike, and feels only what differs between them;
- BUBBLE leaves the ends in place, and feels no image.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import null_space

from fem_transport._arrays import Floats

APART, TOGETHER, BUBBLE = range(3)


@dataclass(frozen=True, eq=False)
class Modes:
    """The reference frame does not move: frame K // 2 of a geodesic, or the barycentre.

    Attributes:
        profiles: how far each mode shifts each frame (P, K + 1, modes).
        reach: how far APART shifts the first and the last frame, and how far TOGETHER shifts both.
    """

    profiles: Floats
    kinds: tuple[int, ...]
    reach: tuple[float, float, float]

    @classmethod
    def of_chain(cls, steps: int, straight: bool = False) -> "Modes":
        """Make a geodesic's modes. If `straight`, particles move along lines at constant speed."""
        middle = steps // 2
        columns, together = [np.full(steps, 1 / steps)], 0.0
        if steps > 1 and not straight:
            together = (middle * (steps - middle)) ** 0.5 / steps
            columns.append(
                together / np.repeat([-middle, steps - middle], [middle, steps - middle])
            )
            columns += list(null_space(np.array(columns)).T / steps**0.5)
        frames = np.cumsum(np.vstack([np.zeros(len(columns)), np.transpose(columns)]), axis=0)
        kinds = tuple(min(mode, BUBBLE) for mode in range(len(columns)))
        return cls(
            (frames - frames[middle])[None], kinds, (-middle / steps, 1 - middle / steps, together)
        )

    @classmethod
    def of_star(cls, steps: int, weights: tuple[float, ...]) -> "Modes":
        """Make a barycentre's modes, for weights that sum to one."""
        roots = np.sqrt(weights)
        ends = np.column_stack([null_space(roots[None]), roots]) / roots[:, None]
        straight = np.kron(ends, np.full((steps, 1), 1 / steps))
        bubbles = np.kron(np.diag(1 / roots), null_space(np.ones((1, steps))) / steps**0.5)
        velocities = np.hstack([straight, bubbles]).reshape(len(weights), steps, -1)
        kinds = (APART,) * (len(weights) - 1) + (TOGETHER,) + (BUBBLE,) * bubbles.shape[1]
        return cls(np.pad(velocities.cumsum(axis=1), [(0, 0), (1, 0), (0, 0)]), kinds, (0, 1, 1))

    def translation(self, shifts: Floats) -> Floats:
        """Return the coefficients (modes, d) with which each path's end lies `shifts` from its
        start.
        """
        return np.linalg.lstsq(self.profiles[:, -1] - self.profiles[:, 0], shifts, 1e-9)[0]

    def frames(self, fields: Floats) -> Floats:
        """Return the shifts (P, K + 1, n, d) of all frames, from the modes' fields
        (modes, n, d).
        """
        flat = self.profiles.reshape(-1, len(fields)) @ fields.reshape(len(fields), -1)
        return flat.reshape(*self.profiles.shape[:2], *fields.shape[1:])

    @cached_property
    def inverse(self) -> Floats:
        """The matrix (modes, P (K + 1)) that takes the frames' shifts back to the fields."""
        profiles = self.profiles.reshape(-1, len(self.kinds))
        return np.linalg.pinv(profiles) * profiles.any(axis=1)

    def gather(self, forces: Floats) -> Floats:
        """Apply the transpose of `frames`."""
        profiles = self.profiles.reshape(-1, len(self.kinds))
        return (profiles.T @ forces.reshape(len(profiles), -1)).reshape(
            len(self.kinds), *forces.shape[2:]
        )
