"""The public function `register`. MPI starts when it is called."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

from fem_transport._io.inputs import Source
from fem_transport._results.registration import Registration
from fem_transport._tasks.calls import compute
from fem_transport._tasks.option_tables import documented
from fem_transport._tasks.register.options import REGISTER_OPTIONS


@documented(REGISTER_OPTIONS)
def register(
    a: Source,
    b: Source,
    *,
    similarity: str = "auto",
    stiffness: float = 1.0,
    model: str = "metamorphosis",
    landmarks: Sequence[Any] | None = None,
    mask: Any = None,
    channel: int | None = None,
    spacing: Sequence[float] | None = None,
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
    """Find which point of one picture or volume goes where in another.

    Collective over `comm`. Scans are matched in world coordinates, so their shapes, voxels, origins
    and axes may differ. The two may be of different modalities, values may be negative, and NaN is
    missing. If the result is in doubt, a warning says why, and its `reliable` is False.

    Args:
        a: the image that moves: an array or a file, as for `read_image`, or a DOLFINx Function on
            a uniform lattice.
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
