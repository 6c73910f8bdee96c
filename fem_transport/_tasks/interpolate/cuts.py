"""Tell a cut to another scene from two frames between which things have moved."""

from dataclasses import replace

import numpy as np

from fem_transport._arrays import Floats
from fem_transport._fem.domain.resampling import resample
from fem_transport._fem.domain.sampling import sample
from fem_transport._options.matching import MatchingOptions
from fem_transport._tasks.interpolate.tracks import Tracks

_SMALL = {2: 96, 3: 32}  # Frames are compared on copies with at most this many pixels on a side.
_FEWEST_PIXELS = 16  # A shorter side is too little to judge by.
_ALIKE = 0.55  # Frames of one scene correlate by more than this once they are matched.


def is_cut(first: Floats, last: Floats, spacing: Floats, options: MatchingOptions) -> bool:
    """Tell whether two frames (*shape, C) stay unlike each other when they are matched.

    The cheapest evidence comes first, and settles most pairs: small copies as they lie, then small
    copies matched, and only then the frames themselves matched.
    """
    first, last = _without_bars(first, last)
    shape = first.shape[:-1]
    if min(shape) < 2 or sorted(shape)[-2] < _FEWEST_PIXELS:
        return False
    zoom = min(_SMALL[len(shape)] / max(shape), 1)
    small = tuple(max(round(side * zoom), min(side, _FEWEST_PIXELS)) for side in shape)
    copies = [resample(frame, small, periodic=False) for frame in (first, last)]
    if _likeness(*copies) > _ALIKE:
        return False
    options = replace(options, model="metamorphosis")
    wider = spacing * np.subtract(shape, 1) / np.subtract(small, 1)
    tries = [(copies, wider), ([first, last], spacing)][: 1 + (small != shape)]
    return all(_matched_likeness(*each, small, options) < _ALIKE for each in tries)


def _without_bars(first: Floats, last: Floats) -> tuple[Floats, Floats]:
    """Cut off plain margins, such as a film's black bars, which any two of its scenes share."""
    axes, box = range(first.ndim - 1), []
    for axis in axes:
        across = tuple(other for other in axes if other != axis)
        spread = sum(np.ptp(frame, axis=across).sum(axis=-1) for frame in (first, last))
        used = np.flatnonzero(spread >= 0.05 * np.max(spread))
        box.append(slice(used[0], used[-1] + 1))
    return first[tuple(box)], last[tuple(box)]


def _matched_likeness(
    frames: list[Floats], spacing: Floats, small: tuple[int, ...], options: MatchingOptions
) -> float:
    tracks = Tracks(frames[0], frames[1], spacing, options)
    grid = tracks.grid
    ends = tracks.ends(0.5)
    seen = np.all([(places == places.clip(0, grid.extent)).all(axis=1) for places in ends], axis=0)
    moved = [sample(grid, f.reshape(len(seen), -1), p) for f, p in zip(frames, ends, strict=True)]
    first, last, shared = (
        resample(field.reshape(*grid.shape, -1), small, periodic=False)
        for field in (*moved, seen.astype(float))
    )
    return _likeness(first, last, shared) if seen.mean() > 0.25 else 0.0


def _likeness(first: Floats, last: Floats, weight: Floats | float = 1.0) -> float:
    """Correlate the detail that is coarser than noise, and finer than the lighting."""
    from scipy.ndimage import gaussian_filter

    axes = range(first.ndim - 1)
    a, b = (
        weight * (gaussian_filter(each, 1, axes=axes) - gaussian_filter(each, 4, axes=axes))
        for each in (first, last)
    )
    return float(np.vdot(a, b) / (np.linalg.norm(a) * np.linalg.norm(b) or np.inf))
