"""The public `register` and `interpolate`. As in `calls.py`, MPI starts when one is called."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

from numpy.typing import NDArray

from fem_transport._api.calls import compute
from fem_transport._api.matching_tables import REGISTER_OPTIONS, SERIES_OPTIONS
from fem_transport._api.options import documented
from fem_transport._inputs import Source
from fem_transport._results.registration import Registration


@documented(REGISTER_OPTIONS)
def register(
    a: Source,
    b: Source,
    *,
    stiffness: float = 1.0,
    model: str = "metamorphosis",
    landmarks: Sequence[Any] | None = None,
    mask: Any = None,
    slice: str | tuple[int, int] | Sequence[str | tuple[int, int]] | None = None,
    last_axis: str | None = None,
    window: tuple[float, float] | None = None,
    output: str | os.PathLike[str] | None = None,
    resume: bool = False,
    overwrite: bool = False,
    quiet: bool = False,
    petsc_options: Mapping[str, Any] | None = None,
    comm: Any = None,
) -> Registration:
    """Which point of one picture or volume goes where in another.

    Collective over `comm`. Scans are matched in world coordinates, so their shapes, voxels, origins
    and axes may differ. Brightness and contrast do not matter, values may be negative, and NaN is
    missing.

    Args:
        a: the image that moves: an array or a file, as for `read_image`.
        b: the image that it moves onto.
        {options}

    Returns:
        The map, which never folds. Its `warp` carries pictures, labels and points either way.

    Raises:
        InputError: for a bad input or option, on all ranks.
        OSError: if a file cannot be read or written, on all ranks.
        SolverError: if the solver or the C compiler fails.

    >>> ft.register(a, b, quiet=True).warp([4, 3]).round().tolist()
    [4.0, 5.0]
    """
    return compute("register", locals(), everywhere=True)


@documented(SERIES_OPTIONS)
def interpolate(
    images: Source | Sequence[Source],
    *,
    between: int | None = None,
    times: Sequence[float] | None = None,
    axis: int | str | None = None,
    check: bool = False,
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
    """The frames between those of a series, in time or between thick slices.

    Collective over `comm`. Rank 0 reads the series, each rank matches some of its pairs, and every
    rank gets all frames. Values may be negative, and NaN is missing.

    Args:
        images: a list of arrays or files of one size, or a folder, a movie or one stack.
        {options}

    Returns:
        The frames in the inputs' own type, so bytes stay bytes, and the given ones exactly. A scan
        with a rescaling or with gaps gives floats in its units. The frames lie along the first
        axis, or along a stack's own. With `check` alone they are the given series, with
        predictions in the place of the frames that were left out.

    Raises:
        InputError: for a bad input or option, on all ranks.
        OSError: if a file cannot be read or written, on all ranks.
        SolverError: if the solver or the C compiler fails.

    >>> frames = ft.interpolate([a, b], between=3, quiet=True)
    >>> frames.shape, np.array_equal(frames[4], b)
    ((5, 9, 9), True)
    """
    return compute("interpolate", locals(), everywhere=True)
