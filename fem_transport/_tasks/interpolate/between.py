"""The frames between two images, on one rank."""

from collections.abc import Iterable, Iterator, Sequence

from mpi4py import MPI

import numpy as np

from fem_transport._arrays import Floats
from fem_transport._fem.domain import Grid
from fem_transport._fem.domain.scan import Scan
from fem_transport._options.matching import MatchingOptions
from fem_transport._paths.blend import Blend
from fem_transport._solvers.matching.ends import aligned
from fem_transport._solvers.matching.settings import INTERPOLATION, parameters_for
from fem_transport._solvers.observer import Observer


def in_between(
    first: Floats,
    last: Floats,
    spacing: Sequence[float] | Floats,
    fractions: Iterable[float],
    options: MatchingOptions,
    weights: Sequence[Floats | None],
) -> Iterator[Floats]:
    """A frame for each fraction of the way between two images (*grid, C). PETSc must have started.

    `weights` (*grid) are zero where a pixel is to be ignored.
    """
    from fem_transport._solvers.matching.solver import match

    raster = Grid.of_voxels(first.shape[:-1], np.asarray(spacing))
    still = np.eye(raster.dimension + 1)
    moving, fixed = (Scan(raster, i, w, still) for i, w in zip((first, last), weights, strict=True))
    ends = aligned(moving, fixed, None, options.model, INTERPOLATION.turns)
    parameters = parameters_for(raster, ends.noise, options, INTERPOLATION)
    motion, _ = match(ends, None, parameters, INTERPOLATION, MPI.COMM_SELF, Observer())
    blend = Blend(motion, moving, fixed, carries_mass=options.model == "transport")
    return (blend.frame(fraction) for fraction in fractions)
