"""Read a picture's stored values at the places that its warped pixels come from."""

import math
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fem_transport._arrays import Floats
from fem_transport._errors import InputError, flag
from fem_transport._fem.domain import Domain, Grid
from fem_transport._fem.domain.sampling import sample, stencil
from fem_transport._io.formats.colours import is_translucent, premultiplied, unpremultiplied
from fem_transport._io.picture import Picture
from fem_transport._paths.motion import batches


class LookUp:
    """The values of a picture whose pixels are the nodes of a domain.

    Labels take the value of the nearest node. `fill`, from `stored_fill`, is the value of the
    points outside the domain, which otherwise take that of its edge.
    """

    def __init__(
        self, domain: Domain, picture: Picture, labels: bool, fill: NDArray[Any] | None
    ) -> None:
        self._domain, self._picture, self._fill = domain, picture, fill
        self._values = picture.values.reshape(domain.node_count, -1)
        self._read = self._nearest if labels else self._mixed
        self._translucent = not labels and is_translucent(picture)

    def __call__(self, points: Floats) -> NDArray[Any]:
        values = np.concatenate([self._read(points[some]) for some in batches(len(points))])
        if self._fill is not None and not self._domain.periodic:
            values[self._outside(points)] = self._fill
        return values

    def _nearest(self, points: Floats) -> NDArray[Any]:
        if isinstance(self._domain, Grid):
            return self._values[self._domain.nearest(points)]
        nodes, weights, _ = stencil(self._domain, points)
        return self._values[nodes[np.arange(len(points)), weights.argmax(axis=1)]]

    def _mixed(self, points: Floats) -> NDArray[Any]:
        """Interpolate. A gap keeps its size, and its marker never mixes with values."""
        nodes, weights, _ = stencil(self._domain, points)
        around = self._values[nodes]
        absent = self._picture.gaps(around) | np.isnan(around)
        around, weights = np.where(absent, 0, around), weights[..., None] * ~absent
        share = weights.sum(axis=1)
        share[share < 0.5] = np.nan
        mixed = (weights * around).sum(axis=1) / share
        if self._translucent:
            mixed = unpremultiplied((weights * premultiplied(around)).sum(axis=1) / share, mixed)
        return self._picture.quantised(mixed)

    def _outside(self, points: Floats) -> NDArray[np.bool_]:
        """Find the points that lie more than half a cell beyond the edge."""
        domain = self._domain
        if isinstance(domain, Grid):
            return (2 * abs(points - points.clip(0, domain.extent)) > domain.spacing).any(axis=1)
        half_cell = math.sqrt(domain.extent.prod() / domain.cell_count) / 2
        return np.linalg.norm(sample(domain, domain.points, points) - points, axis=1) > half_cell


def stored_fill(picture: Picture, fill: object) -> tuple[Picture, NDArray[Any]]:
    """Convert a value as other programs show it to a stored one.

    Also return the picture, which is turned into floats if its integers cannot hold NaN, or a
    value in the units of its rescaling.
    """
    if not isinstance(fill, Real) or math.isinf(fill):
        raise InputError(f"{flag('fill')} must be a finite number or NaN, not {fill!r}.")
    value, dtype = float(fill), picture.values.dtype
    stored = (value - picture.intercept) / picture.slope
    if math.isnan(value):
        if picture.missing is None:
            picture = replace(picture.as_counts(), missing=(np.nan, np.nan), palette=None)
        return picture, picture.quantised(np.array([np.nan]))
    if dtype.kind == "f":
        return picture, picture.quantised(np.array([stored]))
    low, high = (0, 1) if dtype.kind == "b" else (np.iinfo(dtype).min, np.iinfo(dtype).max)
    if picture.palette is not None:
        high = len(picture.palette) - 1
    if low <= stored <= high and abs(stored - round(stored)) < 1e-6:
        valid = picture.valid and (min(picture.valid[0], stored), max(picture.valid[1], stored))
        return replace(picture, valid=valid), np.array([round(stored)], dtype)
    if picture.rescaled:
        return picture.as_counts(), np.array([value])
    raise InputError(
        f"{flag('fill', value)} does not fit {picture.name}, whose values are whole numbers from "
        f"{low} to {high}."
    )
