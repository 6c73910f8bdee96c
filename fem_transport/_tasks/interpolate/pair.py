"""Make the frames between two given ones, in their own type. Nothing here communicates."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fem_transport._arrays import Floats
from fem_transport._fem.domain.scan import covered_up
from fem_transport._io.formats.colours import is_translucent, premultiplied, unpremultiplied
from fem_transport._io.large_arrays import large_array, release
from fem_transport._io.picture import Picture
from fem_transport._options.matching import MatchingOptions
from fem_transport._options.series import SeriesOptions
from fem_transport._tasks.interpolate.between import in_between
from fem_transport._tasks.interpolate.cuts import is_cut
from fem_transport._tasks.interpolate.labels import labels_between

_BAND = 5  # A signal is matched as a picture of this many equal rows.


class Gap:
    """A gap holds the new frames between two given ones.

    Attributes:
        frames: their stored values (fractions, *shape, C).
        is_cut: whether the given frames have too little in common to be matched.
    """

    def __init__(
        self,
        first: Picture,
        last: Picture,
        fractions: Sequence[float],
        wanted: SeriesOptions,
        matching: MatchingOptions,
    ) -> None:
        self._fractions, self._wanted, self._matching = fractions, wanted, matching
        self.frames = large_array((len(fractions), *first.values.shape), first.values.dtype)
        self.is_cut = False
        moving = [axis for axis in first.geometry.space if first.shape[axis] > 1]
        others = [axis for axis in range(len(first.shape)) if axis not in moving]
        self._spacing = first.geometry.voxel[moving] if len(moving) > 1 else np.ones(2)
        # Between the slices of a time series, each time is matched on its own.
        for index in np.ndindex(*(first.shape[axis] for axis in others)):
            fixed = dict(zip(others, index, strict=True))
            part = tuple(fixed.get(axis, slice(None)) for axis in range(len(first.shape)))
            ends = [end.values[part] for end in (first, last)]
            if is_signal := len(moving) == 1:
                ends = [np.stack([end] * _BAND) for end in ends]
            drawn = self._stored(*(replace(first, values=end) for end in ends))
            for frame, values in zip(self.frames, drawn, strict=True):
                frame[part] = values[_BAND // 2] if is_signal else values
                release(self.frames)

    def _stored(self, first: Picture, last: Picture) -> Iterable[NDArray[Any]]:
        if self._wanted.labels:
            return labels_between(
                first.values, last.values, self._spacing, self._fractions, self._matching
            )
        ends = [first.numbers(), last.numbers()]
        if is_translucent(first) or is_translucent(last):
            weighted = self._drawn([premultiplied(end) for end in ends])
            drawn: Iterable[Floats] = map(unpremultiplied, weighted, self._faded(*ends))
        else:
            drawn = self._drawn(ends)
        is_binary = first.values.dtype == bool
        return (each >= 0.5 if is_binary else first.like(each).values for each in drawn)

    def _drawn(self, ends: list[Floats]) -> Iterable[Floats]:
        """Draw the frames. NaN is missing, and what both ends miss is missing between them too."""
        gaps = [np.isnan(end) for end in ends]
        weights: list[Any] = [None, None]
        if gaps[0].any() or gaps[1].any():
            weights = [1 - gap.any(axis=-1).astype(float) for gap in gaps]
            ends = [_filled(np.where(gap, ends[1 - i], ends[i])) for i, gap in enumerate(gaps)]
        first, last = ends
        if np.array_equal(first, last) or any(map(_is_blank, ends, weights)):
            drawn = self._faded(first, last)
        elif self._wanted.cuts != "morph" and is_cut(first, last, self._spacing, self._matching):
            self.is_cut, holds = True, self._wanted.cuts == "hold"
            drawn = [first] * len(self._fractions) if holds else self._faded(first, last)
        else:
            drawn = in_between(first, last, self._spacing, self._fractions, self._matching, weights)
        return (np.where(gaps[0] & gaps[1], np.nan, frame) for frame in drawn)

    def _faded(self, first: Floats, last: Floats) -> Iterable[Floats]:
        return (first + fraction * (last - first) for fraction in self._fractions)


def _is_blank(frame: Floats, weight: Floats | None) -> bool:
    """Tell whether a frame shows nothing that could be followed."""
    is_missing = weight is not None and not weight.any()
    return is_missing or bool((frame == frame.reshape(-1, frame.shape[-1])[0]).all())


def _filled(numbers: Floats) -> Floats:
    """Give each NaN its channel's nearest value, so that a gap's edge is no feature."""
    for channel in np.moveaxis(numbers, -1, 0):
        if (gaps := np.isnan(channel)).all():
            channel[...] = 0
        else:
            channel[...] = covered_up(channel, gaps)
    return numbers
