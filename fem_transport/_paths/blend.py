"""Frames that are meant to look like the real ones between two real images."""

import numpy as np

from fem_transport._arrays import Floats
from fem_transport._fem.domain.scan import Scan
from fem_transport._fem.domain.spline import Spline
from fem_transport._paths.motion import Motion, batches

_FAINTEST = 1e-3  # the weight of an end that shows nothing of a particle


class Blend:
    """Each particle fades from its first value to its last. An end that misses it has no say."""

    def __init__(self, motion: Motion, first: Scan, last: Scan, carries_mass: bool) -> None:
        """Both scans lie on the domain's grid."""
        self._motion, self._ends, self._carries_mass = motion, (first, last), carries_mass
        self._splines = [Spline(scan.grid, scan.nodal) for scan in self._ends]

    def frame(self, time: float) -> Floats:
        """The image (*shape, C) at a time from 0 to 1."""
        motion, first = self._motion, self._ends[0]
        particles = motion.particles(first.grid.coordinates(), time)
        frame = np.empty((len(particles), first.values.shape[-1]))
        for some in batches(len(particles)):
            shifts, sizes = motion.follow(particles[some])
            total, shares = np.zeros((2, 1, 1))
            for end, scan, spline in zip((0, -1), self._ends, self._splines, strict=True):
                places = particles[some] + shifts[:, end]
                share = (time if end else 1 - time) * (scan.weights(places)[:, None] + _FAINTEST)
                values = spline(places) * (sizes[:, end, None] if self._carries_mass else 1)
                total, shares = total + share * values, shares + share
            frame[some] = total / shares
        if self._carries_mass:
            frame /= motion.volumes(particles, time)[:, None]
        return frame.reshape(first.values.shape)
