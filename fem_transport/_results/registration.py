"""The map from one image onto another, and the files that other programs take from it."""

import operator
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fem_transport._arrays import Floats
from fem_transport._fem.domain import Grid
from fem_transport._fem.domain.resampling import resample
from fem_transport._fem.domain.scan import fill_in
from fem_transport._fem.threads import in_threads
from fem_transport._io.formats.arrays import array_of
from fem_transport._io.formats.colours import has_ramp, without_palette
from fem_transport._io.inputs import InputOptions, Picture
from fem_transport._io.inputs.brightness import brightness
from fem_transport._io.placement import Placement
from fem_transport._paths.motion import Motion
from fem_transport._results.geodesic import Geodesic
from fem_transport._results.pictures.comparison import Comparison
from fem_transport._results.record import Record
from fem_transport._results.storage.registration import write_fields, write_images


class Registration(Geodesic):
    """A geodesic from A to B on straight lines, whose grid is B's. `register` and `load` make it.

    `warp` carries whatever lies on A onto B, and with `inverse` the other way. Its energy is that
    of the features that were matched, and no distance between the images. If B has over 8 million
    pixels, the grid is coarser than B's, but `warp` and `warped` still give all of B's pixels.

    >>> found = ft.register(a, b, quiet=True)
    >>> found.warped.shape, bool(found.jacobian().min() > 0)
    ((9, 9), True)
    """

    def __init__(self, record: Record, picture: Picture | None, is_warped: bool) -> None:
        """`picture` is A as it is stored, before or after warping. A folder may have lost it."""
        super().__init__(record)
        self._picture, self._is_warped = picture, is_warped

    @property
    def reliable(self) -> bool | None:
        """Whether nothing speaks against the map. It is None for a folder that does not say."""
        return None if self._record.doubts is None else not self._record.doubts

    @property
    def doubts(self) -> tuple[str, ...]:
        """What speaks against the map, each with what to try."""
        return self._record.doubts or ()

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
        light[:] = record.zero + (light - record.zero) * resample(
            self._shrinkage[..., None], picture.shape, periodic=False
        )
        return picture.like(numbers)

    @cached_property
    def _shrinkage(self) -> Floats:
        """For each pixel of B, the volume that it comes from in A, over its own."""
        flow, shape = self._record.flow, self._record.placements[1].shape
        domain = self._record.domain
        assert isinstance(domain, Grid) and isinstance(flow, Motion)
        pixels = domain.with_cells(np.subtract(shape, 1))

        def shrinkage(points: Floats) -> Floats:
            particles = flow.particles(points, 1)
            return flow.volumes(particles, 0) / flow.volumes(particles, 1)

        return fill_in(np.empty(pixels.node_count, np.float32), pixels, shrinkage).reshape(shape)

    @cached_property
    def _comparison(self) -> Comparison:
        warped, shrinkage, shape = (
            self._warped,
            self._shrinkage[..., None],
            self._record.domain.shape,
        )
        if not np.isfinite(warped.values).all():
            warped = warped.masked(~np.isfinite(warped.values))
        window = self._record.run.options.get("window")
        options = InputOptions(window=window and (window[0], window[1] or np.inf))
        fields = (resample(x, shape, False) for x in (brightness(warped, options), shrinkage))
        return Comparison(self._record, *fields)

    def _write_more(self, folder: Path) -> None:
        first, last = self._record.placements
        write_fields(folder, [self._landings(inverse) for inverse in (True, False)])
        jacobian = self._shrinkage * np.float32(_volume(first) / _volume(last))
        warped = replace(self._warped, name=first.name)
        jobs = (
            lambda: write_images(folder, warped, Picture(jacobian[..., None], last.geometry)),
            lambda: self._comparison.sheet().save(folder / "comparison.png", compress_level=2),
        )
        in_threads(operator.call, jobs)

    def _landings(self, inverse: bool) -> tuple[Placement, Placement, Floats]:
        """Return two inputs, and where the pixels of the first land in the second."""
        warp = self._warp(1, inverse)
        pixels = Grid(shape := warp.source.shape, (1.0,) * len(shape), periodic=False)
        # The fields hold no more digits than single precision has.
        landed = fill_in(np.empty((pixels.node_count, len(shape)), np.float32), pixels, warp.points)
        return warp.source, warp.target, landed.reshape(*shape, -1)


def _volume(placement: Placement) -> float:
    """Return the volume that a unit of the domain has in the input's world."""
    assert placement.to_domain is not None
    return float(placement.geometry.spacing.prod() / abs(np.linalg.det(placement.to_domain)))
