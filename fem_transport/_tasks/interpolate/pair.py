"""The frames between two, in their own type. Nothing here communicates."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fem_transport._arrays import Floats
from fem_transport._io.formats.colours import is_translucent, premultiplied, unpremultiplied
from fem_transport._io.large_arrays import large_array, release
from fem_transport._io.picture import Picture
from fem_transport._options.matching import MatchingOptions
from fem_transport._tasks.interpolate.between import in_between

_BAND = 5  # A signal is matched as a picture of so many equal rows.


def frames_between(
    first: Picture, last: Picture, fractions: Sequence[float], options: MatchingOptions
) -> NDArray[Any]:
    """Return stored values (fractions, *shape, C).

    Between the slices of a time series, each time is matched on its own.
    """
    frames = large_array((len(fractions), *first.values.shape), first.values.dtype)
    moving = [axis for axis in first.geometry.space if first.shape[axis] > 1]
    others = [axis for axis in range(len(first.shape)) if axis not in moving]
    for index in np.ndindex(*(first.shape[axis] for axis in others)):
        fixed = dict(zip(others, index, strict=True))
        part = tuple(fixed.get(axis, slice(None)) for axis in range(len(first.shape)))
        ends = [replace(end, values=end.values[part]).numbers() for end in (first, last)]
        spacing = first.geometry.voxel[moving]
        if is_translucent(first) or is_translucent(last):
            weighted = _drawn([premultiplied(end) for end in ends], spacing, fractions, options)
            faded = (ends[0] + t * (ends[1] - ends[0]) for t in fractions)
            drawn: Iterator[Floats] = map(unpremultiplied, weighted, faded)
        else:
            drawn = _drawn(ends, spacing, fractions, options)
        for frame, numbers in zip(frames, drawn, strict=True):
            frame[part] = numbers >= 0.5 if frames.dtype == bool else first.like(numbers).values
            release(frames)
    return frames


def _drawn(
    ends: list[Floats], spacing: Floats, fractions: Sequence[float], options: MatchingOptions
) -> Iterator[Floats]:
    """Draw the frames. NaN is missing, and what both ends miss is missing between them too."""
    gaps = [np.isnan(end) for end in ends]
    weights = [1 - gap.any(axis=-1).astype(float) for gap in gaps]
    if has_gaps := gaps[0].any() or gaps[1].any():
        ends = [_filled(np.where(gap, ends[1 - i], ends[i])) for i, gap in enumerate(gaps)]
    first, last = ends
    if np.array_equal(first, last) or not (weights[0].any() and weights[1].any()):
        drawn: Iterator[Floats] = (first + t * (last - first) for t in fractions)
    elif len(spacing) == 1:
        first, last, *bands = (np.stack([end] * _BAND) for end in (*ends, *weights))
        drawn = in_between(first, last, np.ones(2), fractions, options, bands)
        drawn = (band.mean(axis=0) for band in drawn)
    else:
        drawn = in_between(
            first, last, spacing, fractions, options, weights if has_gaps else [None] * 2
        )
    return (np.where(gaps[0] & gaps[1], np.nan, frame) for frame in drawn)


def _filled(numbers: Floats) -> Floats:
    """Each NaN takes its channel's nearest value, so that a gap's edge is no feature."""
    from scipy.ndimage import distance_transform_edt

    for channel in np.moveaxis(numbers, -1, 0):
        if (gaps := np.isnan(channel)).all():
            channel[...] = 0
        elif gaps.any():
            nearest = distance_transform_edt(gaps, return_distances=False, return_indices=True)
            channel[...] = channel[tuple(nearest)]
    return numbers
