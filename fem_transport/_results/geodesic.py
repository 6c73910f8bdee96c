"""A path of images, and the deformation that goes with it."""

import os
from collections.abc import Sequence
from typing import Any

from numpy.typing import ArrayLike

from fem_transport._arrays import Floats
from fem_transport._errors import InputError, flag
from fem_transport._results.functions import carried, is_function
from fem_transport._results.record import Record
from fem_transport._results.rendering import Renderer
from fem_transport._results.result import Result, checked_time
from fem_transport._results.warping import Warp


class Geodesic(Result):
    """The path of least energy from one image, at time 0, to another, at time 1.

    `geodesic` and `load` make it. `grid` is the shape of the solve's grid or the number of a mesh's
    nodes, d is 2 or 3, and grey images have no channel axis C. In domain units the longest side
    of a grid is 1.

    >>> path = ft.geodesic(a, b, steps=2)
    >>> path.images.shape, path.displacements.shape
    ((3, 9, 9), (2, 9, 9, 2))
    """

    def __init__(self, record: Record, path: int = 0) -> None:
        """`record` may be that of a barycentre, of which this is one `path`."""
        super().__init__(record.path(path))
        self._whole, self._index = record, path
        self._renderers: dict[int | str, Renderer] = {}

    @property
    def distance(self) -> float:
        """The square root of the energy."""
        return self._record.distance

    def at(self, t: float) -> Floats:
        """Return the image at any time from 0 to 1: its two stored neighbours, moved there and
        blended.

        Args:
            t: the time.

        Returns:
            The image (*grid[, C]), in the inputs' units.

        Raises:
            InputError: for a time out of range.

        >>> np.allclose(ft.geodesic(a, b, steps=2).at(1), b)
        True
        """
        return self._record.as_intensities(self._record.image_at(checked_time("t=", t)))

    def render(self, t: float, size: int | str = "full") -> Floats:
        """Return a sharp image at any time: the two inputs at their own size, carried there and
        blended.

        Args:
            t: the time, from 0 to 1.
            size: the pixels on the longest side, or "full" for those of the inputs.

        Returns:
            The image (*pixels[, C]), in the inputs' units. At full size its ends are the inputs.

        Raises:
            InputError: for a time or a size out of range, or a result on a mesh.

        >>> ft.geodesic(a, b, steps=2, size=5).render(0.5).shape
        (9, 9)
        """
        renderer = self._renderer(size)
        frame = renderer.frame(checked_time("t=", t)).reshape(*renderer.grid.shape, -1)
        frame += self._record.zero
        return frame[..., 0] if frame.shape[-1] == 1 else frame

    def deformation(self, to: float = 1.0, *, inverse: bool = False) -> Floats:
        """Return where each node of time 0 is at time `to`.

        Args:
            to: a time from 0 to 1.
            inverse: give where each node of time `to` was at time 0.

        Returns:
            Positions (*grid, d) along the array's axes, in domain units.

        Raises:
            InputError: for a time out of range.

        >>> ft.geodesic(a, b, steps=2).deformation(to=0)[4, 2].tolist()
        [0.5, 0.25]
        """
        nodes = self._record.domain.coordinates()
        return self._record.as_vectors(self._record.flow.carry(nodes, *_span(to, inverse)))

    def jacobian(self, to: float = 1.0, *, inverse: bool = False) -> Floats:
        """Return the determinant of the deformation's derivative.

        Args:
            to: a time from 0 to 1.
            inverse: take the deformation from time `to` back to time 0.

        Returns:
            The factor (*grid) by which volume grows at each node: below one it is compressed.
            It is the mean over the cells around the node. If one of those folds, it is zero or
            negative.

        Raises:
            InputError: for a time out of range.

        >>> bool(ft.geodesic(a, b, steps=2).jacobian().min() > 0)
        True
        """
        nodes = self._record.domain.coordinates()
        growth = self._record.flow.jacobian(nodes, *_span(to, inverse))
        return growth.reshape(self._record.domain.shape)

    def warp(
        self,
        source: ArrayLike | str | os.PathLike[str],
        to: float = 1.0,
        *,
        inverse: bool = False,
        labels: bool = False,
        columns: Sequence[str | int] | str | None = None,
        fill: float | None = None,
    ) -> Any:
        """Carry a picture, a label map, a Function or points from time 0 to time `to`, or back.

        Args:
            source: an array, a file or a DOLFINx Function. An array (N, d) or (d,) holds points, as
                pixel indices (row, column) of the input. If the inputs were Functions or values at
                a mesh's nodes, they are the mesh's x, y and z.
            to: a time from 0 to 1.
            inverse: go from time `to` back to time 0.
            labels: the values are labels, and are never mixed.
            columns: of a point list's file, those that hold the array's indices, in the order of
                its axes: names, or numbers from 1.
            fill: the value, in the returned array, of the pixels that come from outside the
                picture. By default they take the value at the nearest edge.

        Returns:
            An array of the same kind. Its pixels are the second input's at time 1, and else the
            first's. A Function comes back on its own mesh, as Q1 or P1.

        Raises:
            InputError: if `source` does not fit the inputs, or for a time out of range.
            OSError: if the file cannot be read.

        >>> row, column = ft.geodesic(a, b, steps=2).warp([4, 3])
        >>> bool(column > 3)
        True
        """
        if is_function(source):
            if labels or columns is not None or fill is not None:
                raise InputError("labels=, columns= and fill= are not for a Function.")
            return carried(self._record, source, *_span(to, inverse))
        return self._warp(to, inverse).points_or_picture(source, labels, columns, fill)

    def _renderer(self, size: int | str) -> Renderer:
        """Only the last renderer is kept, since each holds two pictures of its size."""
        if not isinstance(size, int | str) or size not in self._renderers:
            self._renderers = {size: Renderer(self._whole, self._index, size)}
        return self._renderers[size]

    def _warp(self, to: float, inverse: bool) -> Warp:
        return Warp(self._record, *_span(to, inverse))


def _span(to: float, inverse: bool) -> tuple[float, float]:
    time = checked_time(flag("to"), to)
    return (time, 0.0) if inverse else (0.0, time)
