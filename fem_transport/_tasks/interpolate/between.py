"""Find the motion and the frames between two images, on one rank."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from fem_transport._arrays import Floats
from fem_transport._fem.domain import Grid
from fem_transport._fem.domain.scan import Scan
from fem_transport._options.matching import MatchingOptions
from fem_transport._paths.blend import Blend
from fem_transport._paths.motion import Motion
from fem_transport._solvers.matching.ends import aligned, prepared


def in_between(
    first: Floats,
    last: Floats,
    spacing: Sequence[float] | Floats,
    fractions: Iterable[float],
    options: MatchingOptions,
    weights: Sequence[Floats | None],
) -> Iterator[Floats]:
    """Yield a frame for each fraction of the way between two images (*grid, C).

    `weights` (*grid) are zero where a pixel is to be ignored. PETSc must have started.
    """
    raster = Grid.of_voxels(first.shape[:-1], np.asarray(spacing))
    in_place = np.eye(raster.dimension + 1)
    moving, fixed = (
        Scan(raster, first, weights[0], in_place),
        Scan(raster, last, weights[1], in_place),
    )
    blend = Blend(motion_between(moving, fixed, options), moving, fixed, options.carries_mass)
    return (blend.frame(fraction) for fraction in fractions)


def motion_between(first: Scan, last: Scan, options: MatchingOptions) -> Motion:
    """Match two frames that lie on one grid. PETSc must have started."""
    from fem_transport._solvers.matching.solver import match_frames

    scans = prepared(first, last, last.grid, options.carries_mass)
    ends = aligned(*scans, landmarks=None, carries_mass=options.carries_mass, turns=False)
    return match_frames(ends, options.carries_mass, options.stiffness)
