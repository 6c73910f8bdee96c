"""The map from one image onto another, and the files that other programs take from it."""

from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fem_transport._arrays import Floats
from fem_transport._io.formats.arrays import array_of
from fem_transport._io.formats.colours import has_ramp, without_palette
from fem_transport._io.inputs import InputOptions, Picture
from fem_transport._io.inputs.brightness import brightness
from fem_transport._io.placement import Placement
from fem_transport._results.geodesic import Geodesic
from fem_transport._results.pictures.comparison import Comparison
from fem_transport._results.record import Record
from fem_transport._results.storage.registration import write_registration


class Registration(Geodesic):
    """A geodesic from A to B on straight lines, whose grid is B's. `register` and `load` make it.

    `warp` carries whatever lies on A onto B, and with `inverse` the other way. Its energy is that
    of the features that were matched, and no distance between the images.

    >>> found = ft.register(a, b, quiet=True)
    >>> found.warped.shape, bool(found.jacobian().min() > 0)
    ((9, 9), True)
    """

    def __init__(self, record: Record, picture: Picture | None, is_warped: bool) -> None:
        """`picture` is A as it is stored, before or after warping. A folder may have lost it."""
        super().__init__(record)
        self._picture, self._is_warped = picture, is_warped

    @property
    def warped(self) -> NDArray[Any]:
        """A on B's pixels, in A's type and units. Under transport its total is conserved too."""
        return array_of(self._warped)

    @cached_property
    def _warped(self) -> Picture:
        record, picture, warp = self._record, self._picture, self._warp(1, inverse=False)
        if picture is None:
            values = record.as_vectors(record.ends[0, 0] + record.zero)
            picture = Picture(values, warp.target.geometry)
            warp.source = warp.target
        elif self._is_warped:
            return picture
        picture = warp.picture(picture, labels=False)
        if record.parameters.model != "transport":
            return picture
        picture = picture if has_ramp(picture) else without_palette(picture)
        numbers = picture.numbers()
        light = numbers[..., : -1 if picture.alpha else None]
        light[:] = record.zero + (light - record.zero) * self._shrinkage[..., None]
        return picture.like(numbers)

    @cached_property
    def _shrinkage(self) -> Floats:
        """For each pixel of B, the volume that it comes from in A, over its own."""
        return self.jacobian(inverse=True)

    @cached_property
    def _comparison(self) -> Comparison:
        warped = self._warped
        if not np.isfinite(warped.values).all():
            warped = warped.masked(~np.isfinite(warped.values))
        window = self._record.run.options.get("window")
        options = InputOptions(window=window and (window[0], window[1] or np.inf))
        return Comparison(self._record, brightness(warped, options), self._shrinkage)

    def _write_more(self, folder: Path) -> None:
        def landings(inverse: bool) -> tuple[Placement, Placement, Floats]:
            warp = self._warp(1, inverse)
            return warp.source, warp.target, warp.all_pixels()

        first, last = self._record.placements
        jacobian = (self._shrinkage * (_volume(first) / _volume(last))).astype(np.float32)
        write_registration(
            folder,
            replace(self._warped, name=first.name),
            Picture(jacobian[..., None], last.geometry),
            map(landings, (True, False)),
        )
        self._comparison.sheet().save(folder / "comparison.png", compress_level=2)


def _volume(placement: Placement) -> float:
    """In the input's world, of a unit of the domain."""
    assert placement.to_domain is not None
    return float(placement.geometry.spacing.prod() / abs(np.linalg.det(placement.to_domain)))
