"""The computing functions that the package exports. MPI starts when one of them is called."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Unpack

from fem_transport._api.options import Options
from fem_transport._arrays import Floats
from fem_transport._inputs import Source
from fem_transport._parallel.runtime import communicator

if TYPE_CHECKING:
    from fem_transport._results.barycentre import Barycentre
    from fem_transport._results.geodesic import Geodesic


def geodesic(a: Source, b: Source, **options: Unpack[Options]) -> "Geodesic":
    """The path of least energy from image `a` to image `b`, each an array or a file name.

    Collective over `comm`. Rank 0 reads the images, and every rank gets the whole result.

    Keywords are the command's options, with _ for -. The main ones:
        steps: the number of time steps K (8).
        delta: δ; the larger, the cheaper it is to create and destroy mass (0.1).
        gamma: γ; the larger, the more rigidly things move (0.01).
        boundary: "fixed" (the default), "slip", "free" or "periodic".
        output: a folder for checkpoints and the result.
        quiet: show no progress.
        comm: an mpi4py communicator (all ranks).

    Raises:
        ValueError, OSError: for bad input, on all ranks.
    """
    comm = communicator(options.get("comm"))
    from fem_transport._api.geodesic import compute

    result = compute(comm, a, b, options, everywhere=True)
    assert result is not None
    return result


def barycentre(
    images: Sequence[Source], weights: Sequence[float] | None = None, **options: Unpack[Options]
) -> "Barycentre":
    """The image with the least weighted sum of squared distances to `images`.

    The weights are normalised, and equal by default. The rest is as for `geodesic`.
    """
    comm = communicator(options.get("comm"))
    from fem_transport._api.barycentre import compute

    result = compute(comm, images, weights, options, everywhere=True)
    assert result is not None
    return result


def distances(images: Sequence[Source], **options: Unpack[Options]) -> Floats:
    """The symmetric matrix of distances between `images`, which share one scale.

    With finitely many steps the distance depends slightly on the direction, so each entry is the
    mean of both. The pairs are spread over the ranks. The rest is as for `geodesic`.
    """
    comm = communicator(options.get("comm"))
    from fem_transport._api.distances import compute

    return compute(comm, images, options)
