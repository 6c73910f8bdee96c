"""The weighted mean of several images."""

from functools import cached_property

from fem_transport._arrays import Floats
from fem_transport._results.geodesic import Geodesic
from fem_transport._results.result import Result


class Barycentre(Result):
    """The image whose paths to the inputs have the least weighted energy.

    `barycentre` and `load` make it. Its arrays are those of a `Geodesic`, with a leading axis over
    the inputs, and its `energy` is the weighted sum of theirs.

    >>> mean = ft.barycentre([a, b], steps=2)
    >>> mean.image.shape, mean.images.shape, len(mean.paths)
    ((9, 9), (2, 3, 9, 9), 2)
    """

    @property
    def image(self) -> Floats:
        """The barycentre: (*grid[, C])."""
        return self._record.as_intensities(self._record.end(0, 0))

    @property
    def weights(self) -> Floats:
        """One for each input. They sum to one."""
        assert self._record.weights is not None
        return self._record.weights

    @cached_property
    def paths(self) -> tuple[Geodesic, ...]:
        """The paths from the barycentre to each input, those of weight zero too."""
        return tuple(Geodesic(self._record, index) for index in range(len(self.weights)))
