"""Define the public functions that compute. MPI starts when one of them is called.

The keywords are written out for editors and type checkers. A test checks that they agree with the
declarations in `_options`.
"""

import os
from collections.abc import Mapping, Sequence
from importlib import import_module
from typing import Any

from fem_transport._arrays import Floats
from fem_transport._fem.parallel.runtime import communicator
from fem_transport._io.inputs import Source
from fem_transport._options.running import Terms
from fem_transport._results.barycentre import Barycentre
from fem_transport._results.geodesic import Geodesic
from fem_transport._tasks.option_tables import COLLECTION_OPTIONS, OPTIONS, documented

_PACKAGES = "interpolate", "register"  # The other tasks are one module each.


@documented(OPTIONS)
def geodesic(
    a: Source,
    b: Source,
    *,
    steps: int = 8,
    delta: float | None = None,
    gamma: float | None = None,
    lame_lambda: float = 10.0,
    lame_mu: float = 1.0,
    boundary: str | None = None,
    model: str = "transport",
    method: str = "accelerated",
    allow_negative: bool = False,
    tol: float | None = None,
    max_sweeps: int | None = None,
    coarsest_steps: int | None = None,
    cell: float = 4.0,
    bend: float = 0.0,
    source: str = "quadratic",
    polish: str = "auto",
    size: int | str | None = None,
    scale: float | None = None,
    fit: str | None = None,
    grey: bool = False,
    invert: bool = False,
    clip_negative: bool = False,
    nan: float | None = None,
    slice: str | tuple[int, int] | Sequence[str | tuple[int, int]] | None = None,
    mesh: str | os.PathLike[str] | None = None,
    last_axis: str | None = None,
    window: tuple[float, float] | None = None,
    landmarks: Sequence[Any] | None = None,
    mask: Any = None,
    terms: Terms | None = None,
    coefficients: Mapping[str, Any] | None = None,
    start: Any = None,
    output: str | os.PathLike[str] | None = None,
    resume: bool = False,
    overwrite: bool = False,
    quiet: bool = False,
    time_groups: int | None = None,
    petsc_options: Mapping[str, Any] | None = None,
    comm: Any = None,
) -> Geodesic:
    """Find the path of least energy from one image to another, and their distance.

    All ranks of `comm` must call this. Rank 0 reads the images, and every rank gets the whole
    result. Lengths are in domain units, in which the longest side of a picture is 1. The energies
    are those of the images divided by `scale`, but the result's images are in the inputs' units.

    Args:
        a: the image at time 0. It is a DOLFINx Function, or anything that `read_image` takes.
        b: the image at time 1.
        {options}

    Returns:
        The path. If it has not converged, a RuntimeWarning says why.

    Raises:
        InputError: for a bad input or option, on all ranks.
        OSError: if a file cannot be read or written, on all ranks.
        SolverError: if the solver or the C compiler fails.

    >>> path = ft.geodesic(a, b, steps=2, terms={"drag": lambda step: 5 * step.u[0] ** 2})
    >>> path.images.shape, path.distance > 0, list(path.energy.extra)
    ((3, 9, 9), True, ['drag'])
    """
    return compute("geodesic", locals(), everywhere=True)


@documented(COLLECTION_OPTIONS)
def barycentre(
    images: Sequence[Source],
    weights: Sequence[float] | None = None,
    *,
    steps: int = 8,
    delta: float | None = None,
    gamma: float | None = None,
    lame_lambda: float = 10.0,
    lame_mu: float = 1.0,
    boundary: str | None = None,
    model: str = "transport",
    method: str = "accelerated",
    allow_negative: bool = False,
    tol: float | None = None,
    max_sweeps: int | None = None,
    coarsest_steps: int | None = None,
    cell: float = 4.0,
    bend: float = 0.0,
    source: str = "quadratic",
    polish: str = "auto",
    size: int | str | None = None,
    scale: float | None = None,
    fit: str | None = None,
    grey: bool = False,
    invert: bool = False,
    clip_negative: bool = False,
    nan: float | None = None,
    slice: str | tuple[int, int] | Sequence[str | tuple[int, int]] | None = None,
    mesh: str | os.PathLike[str] | None = None,
    last_axis: str | None = None,
    window: tuple[float, float] | None = None,
    mask: Any = None,
    terms: Terms | None = None,
    coefficients: Mapping[str, Any] | None = None,
    start: Any = None,
    output: str | os.PathLike[str] | None = None,
    resume: bool = False,
    overwrite: bool = False,
    quiet: bool = False,
    time_groups: int | None = None,
    petsc_options: Mapping[str, Any] | None = None,
    comm: Any = None,
) -> Barycentre:
    """Find the image with the least weighted sum of squared distances to the given ones.

    This is the barycentre of section 7 of the paper, and `barycenter` is an alias. All ranks of
    `comm` must call it. The units are those of `geodesic`.

    Args:
        images: one or more arrays, files or DOLFINx Functions.
        weights: a weight for each image, zero or positive. They are scaled to sum to one, and are
            equal by default.
        {options}

    Returns:
        The barycentre, with its path to each input.

    Raises:
        InputError: for a bad input or option, on all ranks.
        OSError: if a file cannot be read or written, on all ranks.
        SolverError: if the solver or the C compiler fails.

    >>> mean = ft.barycentre([a, b], weights=[3, 1], steps=2)
    >>> mean.image.shape, mean.weights.tolist()
    ((9, 9), [0.75, 0.25])
    """
    return compute("barycentre", locals(), everywhere=True)


barycenter = barycentre


@documented(COLLECTION_OPTIONS)
def distances(
    images: Sequence[Source],
    *,
    against: Sequence[Source] | None = None,
    steps: int = 8,
    delta: float | None = None,
    gamma: float | None = None,
    lame_lambda: float = 10.0,
    lame_mu: float = 1.0,
    boundary: str | None = None,
    model: str = "transport",
    method: str = "accelerated",
    allow_negative: bool = False,
    tol: float | None = None,
    max_sweeps: int | None = None,
    coarsest_steps: int | None = None,
    cell: float = 4.0,
    bend: float = 0.0,
    source: str = "quadratic",
    polish: str = "auto",
    size: int | str | None = None,
    scale: float | None = None,
    fit: str | None = None,
    grey: bool = False,
    invert: bool = False,
    clip_negative: bool = False,
    nan: float | None = None,
    slice: str | tuple[int, int] | Sequence[str | tuple[int, int]] | None = None,
    mesh: str | os.PathLike[str] | None = None,
    last_axis: str | None = None,
    window: tuple[float, float] | None = None,
    mask: Any = None,
    terms: Terms | None = None,
    coefficients: Mapping[str, Any] | None = None,
    start: Any = None,
    output: str | os.PathLike[str] | None = None,
    resume: bool = False,
    overwrite: bool = False,
    quiet: bool = False,
    time_groups: int | None = None,
    petsc_options: Mapping[str, Any] | None = None,
    comm: Any = None,
) -> Floats:
    """Compute the distances between all pairs of images.

    All ranks of `comm` must call this, and the pairs are spread over them. All images are divided
    by the same `scale`, and the units are those of `geodesic`.

    Args:
        images: two or more arrays, files or DOLFINx Functions; one suffices with `against`.
        against: a second collection. Only the distances from `images` to these are computed.
        {options}

    Returns:
        A matrix with a row for each image, and a column for each image or each of `against`.
        With finitely many steps a distance depends slightly on the direction, so each entry is
        the mean of both directions. The material method with even `steps` solves only one of
        them, and a note says how much the other differs for a few pairs.

    Raises:
        InputError: for a bad input or option, on all ranks.
        OSError: if a file cannot be read or written, on all ranks.
        SolverError: if the solver or the C compiler fails.

    >>> ft.distances([a, b, a], steps=2)[0] > 0
    array([False,  True, False])
    """
    return compute("distances", locals(), everywhere=True)


def compute(task: str, arguments: Mapping[str, Any], *, everywhere: bool) -> Any:
    """Start MPI, and run the module of a task. Rank 0 gets the result, or all if `everywhere`."""
    given = arguments.get("comm")
    comm = communicator(_ranks_of_functions(arguments) if given is None else given)
    options = {name: value for name, value in arguments.items() if name in OPTIONS}
    own = {name: value for name, value in arguments.items() if name not in OPTIONS}
    module = import_module(f"{__package__}.{task}{'.run' * (task in _PACKAGES)}")
    with import_module(f"{__package__}.job").sole_writer(comm, arguments.get("output")):
        return module.compute(comm, options=options, everywhere=everywhere, **own)


def _ranks_of_functions(arguments: Mapping[str, Any]) -> Any:
    """Return the communicator of the first image's mesh, if that image is a DOLFINx Function."""
    images = arguments.get("images")
    first: Any = images[0] if isinstance(images, list | tuple) and images else arguments.get("a")
    return first.function_space.mesh.comm if hasattr(first, "function_space") else None
