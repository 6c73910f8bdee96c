"""Define the public function `interpolate`. MPI starts when it is called."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

from numpy.typing import NDArray

from fem_transport._io.inputs import Source
from fem_transport._tasks.calls import compute
from fem_transport._tasks.interpolate.options import SERIES_OPTIONS
from fem_transport._tasks.option_tables import documented


@documented(SERIES_OPTIONS)
def interpolate(
    images: Source | Sequence[Source],
    *,
    between: int | None = None,
    times: Sequence[float] | None = None,
    axis: int | str | None = None,
    check: bool = False,
    labels: bool = False,
    cuts: str = "fade",
    fps: float | None = None,
    stiffness: float = 1.0,
    model: str = "metamorphosis",
    slice: str | tuple[int, int] | Sequence[str | tuple[int, int]] | None = None,
    last_axis: str | None = None,
    output: str | os.PathLike[str] | None = None,
    resume: bool = False,
    overwrite: bool = False,
    quiet: bool = False,
    petsc_options: Mapping[str, Any] | None = None,
    comm: Any = None,
) -> NDArray[Any]:
    """Make the frames between those of a series, in time or between thick slices.

    All ranks of `comm` must call this. Rank 0 reads the series, each rank matches some of its
    pairs, and every rank gets all frames. Values may be negative, and NaN counts as missing.

    Args:
        images: a list of arrays or files of one size, or a folder, a movie or one stack. A list of
            DOLFINx Functions on a uniform lattice gives a list of Functions.
        {options}

    Returns:
        The frames, in the inputs' own type, so that bytes stay bytes. The given frames come back
        exactly. A scan with a rescaling or with missing values gives floats in its units. The
        frames lie along the first axis, or along the axis that they had in a stack. With `check`
        alone, the result is the given series with predictions for the frames that were left out.

    Raises:
        InputError: for a bad input or option, on all ranks.
        OSError: if a file cannot be read or written, on all ranks.
        SolverError: if the solver or the C compiler fails.

    >>> frames = ft.interpolate([a, b], between=3, quiet=True)
    >>> frames.shape, np.array_equal(frames[4], b)
    ((5, 9, 9), True)
    """
    return compute("interpolate", locals(), everywhere=True)
