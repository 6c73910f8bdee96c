"""Frames that are meant to look like the real ones between two real images."""

import numpy as np

from fem_transport._arrays import Floats
from fem_transport._fem.domain.scan import Scan
from fem_transport._fem.domain.spline import Spline
from fem_transport._fem.threads import in_threads
from fem_transport._paths.motion import Motion, batches

_FAINTEST = 1e-3  # This is the weight of an end that shows nothing of a particle.
_DETAIL, _NEARBY = 1.4, 2.0  # These are the widths in pixels of detail, and of its surroundings.


class Blend:
    """Each particle fades from its first value to its last. An end that misses it has no say."""

    def __init__(self, motion: Motion, first: Scan, last: Scan, carries_mass: bool) -> None:
        """Both scans lie on the domain's grid."""
        self._motion, self._ends, self._carries_mass = motion, (first, last), carries_mass
        self._splines = [Spline(scan.grid, scan.nodal) for scan in self._ends]

    def frame(self, time: float) -> Floats:
        """Draw the image (*shape, C) at a time from 0 to 1."""
        motion, first = self._motion, self._ends[0]
        particles = motion.particles(first.grid.coordinates(), time)
        views = np.empty((2, *first.nodal.shape))
        weights = np.empty((2, len(particles), 1))

        def look(some: slice) -> None:
            for end, scan, spline in zip((0, 1), self._ends, self._splines, strict=True):
                places = motion.places(particles[some], end)
                weights[end, some, 0] = scan.weights(places)
                views[end, some] = spline(places)
                if self._carries_mass:
                    views[end, some] *= motion.volumes(particles[some], end)[:, None]

        in_threads(look, batches(len(particles)))
        shares = (weights + _FAINTEST) * [[[1 - time]], [[time]]]
        frame = (shares * views).sum(axis=0) / shares.sum(axis=0)
        if self._carries_mass:
            return (frame / motion.volumes(particles, time)[:, None]).reshape(first.values.shape)
        frame = frame.reshape(first.values.shape)
        doubt = self._disagreement(views.reshape(2, *frame.shape))
        doubt *= 4 * time * (1 - time) * weights.prod(axis=0).reshape(doubt.shape)
        return frame + doubt * (self._blurred(frame, _DETAIL) - frame)

    def _disagreement(self, views: Floats) -> Floats:
        """Give the share (*shape, 1) of the detail that is left out, as the ends contradict it.

        Where the two ends show different detail, the real frame shows neither, and a blend of the
        two would be a double exposure. Detail that only fades is no contradiction.
        """
        a, b = (view - self._blurred(view, _DETAIL) for view in views)
        aa, bb, ab = (
            self._blurred((x * y).sum(axis=-1, keepdims=True), _NEARBY)
            for x, y in ((a, a), (b, b), (a, b))
        )
        return (2 * (np.sqrt(aa * bb) - ab) / (aa + bb + 1e-300)).clip(0, 1) ** 1.5

    def _blurred(self, image: Floats, width: float) -> Floats:
        from scipy.ndimage import gaussian_filter

        spacing = self._ends[0].grid.spacing
        return gaussian_filter(image, [*(width * min(spacing) / side for side in spacing), 0])
