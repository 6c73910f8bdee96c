"""Find the straight tracks of the particles between two images, on one rank."""

import numpy as np

from fem_transport._arrays import Floats
from fem_transport._fem.domain import Grid
from fem_transport._fem.domain.scan import Scan
from fem_transport._options.matching import MatchingOptions
from fem_transport._tasks.interpolate.between import motion_between


class Tracks:
    """The tracks match two images (*shape, C) whose voxels have the proportions `spacing`."""

    def __init__(
        self, first: Floats, last: Floats, spacing: Floats, options: MatchingOptions
    ) -> None:
        self.grid = grid = Grid.of_voxels(first.shape[:-1], spacing)
        moving, fixed = (
            Scan(grid, image, None, np.eye(grid.dimension + 1)) for image in (first, last)
        )
        self._motion = motion_between(moving, fixed, options)

    def ends(self, time: float) -> tuple[Floats, Floats]:
        """Return where the pixels of a time from 0 to 1 lie (n, d) in the first and last image."""
        particles = self._motion.particles(self.grid.coordinates(), time)
        return self._motion.places(particles, 0), self._motion.places(particles, 1)
