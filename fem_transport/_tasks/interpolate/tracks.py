"""The straight tracks of the particles between two images, on one rank."""

from mpi4py import MPI

import numpy as np

from fem_transport._arrays import Floats
from fem_transport._fem.domain import Grid
from fem_transport._fem.domain.scan import Scan
from fem_transport._options.matching import MatchingOptions
from fem_transport._solvers.matching.ends import aligned
from fem_transport._solvers.matching.settings import INTERPOLATION, parameters_for
from fem_transport._solvers.observer import Observer


class Tracks:
    """The match of two images (*shape, C) whose voxels have the proportions `spacing`."""

    def __init__(
        self, first: Floats, last: Floats, spacing: Floats, options: MatchingOptions
    ) -> None:
        from fem_transport._solvers.matching.solver import match

        self.grid = grid = Grid.of_voxels(first.shape[:-1], spacing)
        moving, fixed = (
            Scan(grid, image, None, np.eye(grid.dimension + 1)) for image in (first, last)
        )
        ends = aligned(moving, fixed, None, options.model, INTERPOLATION.turns)
        parameters = parameters_for(grid, ends.noise, options, INTERPOLATION)
        self._motion, _ = match(ends, None, parameters, INTERPOLATION, MPI.COMM_SELF, Observer())

    def ends(self, time: float) -> tuple[Floats, Floats]:
        """Return where the pixels of a time from 0 to 1 lie (n, d) in the first and last image."""
        particles = self._motion.particles(self.grid.coordinates(), time)
        return self._motion.places(particles, 0), self._motion.places(particles, 1)
