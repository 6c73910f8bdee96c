"""The frames between two images, on one rank."""

from collections.abc import Iterable, Iterator, Sequence

from mpi4py import MPI

import numpy as np

from fem_transport._arrays import Floats
from fem_transport._domain import Grid
from fem_transport._model.matching_options import MatchingOptions
from fem_transport._particles.blend import Blend
from fem_transport._solvers.matching import settings
from fem_transport._solvers.observer import Observer


def in_between(
    first: Floats,
    last: Floats,
    spacing: Sequence[float] | Floats,
    fractions: Iterable[float],
    *,
    stiffness: float = 1.0,
    model: str = "metamorphosis",
    weights: Sequence[Floats] | None = None,
    observer: Observer | None = None,
) -> Iterator[Floats]:
    """A frame for each fraction of the way between two images (*grid, C). PETSc must have started.

    `weights` (*grid) are zero where a pixel is to be ignored. Transport takes no negative values.
    """
    from fem_transport._solvers.matching import solver

    shape = first.shape[:-1]
    sides = np.divide(spacing, np.max(np.multiply(spacing, np.subtract(shape, 1))))
    raster, still = Grid(shape, tuple(sides.tolist()), False), np.eye(len(shape) + 1)
    trust = [None, None] if weights is None else [np.asarray(w, float) for w in weights]
    images = [
        i if w is None else solver.filled(i, w)[..., :-1]
        for i, w in zip((first, last), trust, strict=True)
    ]
    moving, fixed = (solver.Scan(raster, i, w, still) for i, w in zip(images, trust, strict=True))
    purpose = settings.INTERPOLATION
    parameters = settings.parameters_for(raster, MatchingOptions(stiffness, model), purpose)
    motion, _ = solver.match(
        moving, fixed, None, parameters, purpose, MPI.COMM_SELF, observer or Observer()
    )
    blend = Blend(motion, moving, fixed, carries_mass=model == "transport")
    return (blend.frame(fraction) for fraction in fractions)
