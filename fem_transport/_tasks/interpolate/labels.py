"""Make the label maps between two given ones, using only the labels of those two."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fem_transport._arrays import Floats, Integers
from fem_transport._fem.domain.sampling import stencil
from fem_transport._options.matching import MatchingOptions
from fem_transport._paths.motion import batches
from fem_transport._tasks.interpolate.tracks import Tracks

_GOLDEN = (5**0.5 - 1) / 2  # Its multiples spread evenly, so each label gets a grey of its own.
_EMPTY_DEPTH = 2.0  # This many pixels stand for the depth in a map that has only one label.


def labels_between(
    first: NDArray[Any],
    last: NDArray[Any],
    spacing: Floats,
    fractions: Sequence[float],
    options: MatchingOptions,
) -> Iterator[NDArray[Any]]:
    """Yield a map (*shape, C) for each fraction of the way.

    The maps are matched as grey pictures, which gives each pixel a track. If the two ends of a
    track have different labels, the end that lies deeper inside its region wins. So a boundary
    moves steadily from one place to the other.
    """
    from scipy import ndimage

    values, numbers, counts = _numbered(np.stack([first, last]))
    voxel = spacing / spacing.min()
    jumpers = _jumpers(numbers, voxel, background=int(counts.argmax()))
    for each in numbers if jumpers else ():
        holes = np.isin(each, list(jumpers))
        each[...] = each[tuple(ndimage.distance_transform_edt(holes, voxel, False, True))]
    greys = 0.3 + 0.7 * (np.arange(len(values)) * _GOLDEN % 1)
    greys[counts.argmax()] = 0
    tracks, depths = None, [_depths(each, voxel).ravel() for each in numbers]
    if not np.array_equal(*numbers):
        a, b = (ndimage.gaussian_filter(greys[each], 1 / voxel)[..., None] for each in numbers)
        # Label maps have no noise that a soft match could follow.
        options = replace(options, model="metamorphosis", stiffness=options.stiffness / 5)
        tracks = Tracks(a, b, spacing, options)
    for fraction in fractions:
        winners = _voted(tracks, numbers, depths, fraction) if tracks else numbers[0].copy()
        for number, blobs in jumpers.items():
            _paint(winners, number, blobs, fraction)
        yield values[winners]


def _voted(tracks: Tracks, numbers: Integers, depths: list[Floats], fraction: float) -> Integers:
    ends, winners = tracks.ends(fraction), np.empty(numbers[0].size, int)
    for some in batches(len(winners)):
        names, votes = [], []
        for end, share in enumerate((1 - fraction, fraction)):
            nodes, weights, _ = stencil(tracks.grid, ends[end][some])
            names.append(numbers[end].ravel()[nodes])
            votes.append(share * weights * depths[end][nodes])
        winners[some] = _elected(np.hstack(names), np.hstack(votes))
    return winners.reshape(numbers[0].shape)


class _Blob(NamedTuple):
    """A blob is the region of one label in one map."""

    centre: Floats
    corner: Integers  # This is the place of the first pixel of `depth`.
    depth: Floats  # The distance from the label's boundary is negative outside it.


def _jumpers(numbers: Integers, voxel: Floats, background: int) -> dict[int, list[_Blob]]:
    """Find the labels in one piece that move by about their own size, as tracked cells do.

    A match of grey pictures loses them or mixes them up, though their numbers say where they go.
    """
    from scipy import ndimage

    count, found = numbers.max() + 1, {}
    sizes = np.minimum(*(np.bincount(each.ravel(), minlength=count) for each in numbers))
    shared = np.bincount(numbers[0][numbers[0] == numbers[1]], minlength=count)
    boxes = [ndimage.find_objects(each + 1) for each in numbers]
    for number in np.flatnonzero(4 * shared < sizes).tolist():
        blobs = []
        for each, box in zip(numbers, (own[number] for own in boxes), strict=True):
            inside = np.pad(each[box] == number, margin := max(each[box].shape) // 2 + 1)
            corner = np.array([side.start for side in box]) - margin
            if ndimage.label(inside, np.ones((3,) * inside.ndim))[1] == 1:
                depth = np.where(inside, 1, -1) * _depths(inside.astype(int), voxel)
                blobs.append(_Blob(corner + ndimage.center_of_mass(inside), corner, depth))
        if number != background and len(blobs) == 2:
            reach = 2 * max(blobs[0].depth.shape)  # That is four times the label's length.
            if np.linalg.norm(blobs[1].centre - blobs[0].centre) < reach:
                found[number] = blobs
    return found


def _paint(numbers: Integers, number: int, blobs: list[_Blob], fraction: float) -> None:
    """Draw a label that moves on a straight line, and changes its shape on the way."""
    from scipy.ndimage import map_coordinates

    centre = (1 - fraction) * blobs[0].centre + fraction * blobs[1].centre
    starts = [blob.corner + centre - blob.centre for blob in blobs]
    stops = [start + blob.depth.shape for start, blob in zip(starts, blobs, strict=True)]
    low, high = np.min(starts, axis=0).clip(0), np.max(stops, axis=0).clip(0, numbers.shape)
    pixels = np.mgrid[tuple(map(slice, low.astype(int), high.astype(int)))].reshape(len(low), -1)
    depth = sum(
        share * map_coordinates(blob.depth, pixels - start[:, None], order=1, mode="nearest")
        for share, blob, start in zip((1 - fraction, fraction), blobs, starts, strict=True)
    )
    numbers[tuple(pixels[:, depth >= min(0, np.max(depth))])] = number


def _numbered(maps: NDArray[Any]) -> tuple[NDArray[Any], Integers, Integers]:
    """Return the labels' values (L, C), each pixel's number among them, and their sizes."""
    rows = np.ascontiguousarray(maps).reshape(-1, maps.shape[-1])
    keys = rows[:, 0] if rows.shape[1] == 1 else rows.view(f"V{rows[0].nbytes}")[:, 0]
    _, where, numbers, counts = np.unique(keys, True, True, True)
    return rows[where], numbers.reshape(maps.shape[:-1]), counts


def _depths(numbers: Integers, voxel: Floats) -> Floats:
    """Measure how far each pixel lies from the boundary of its label."""
    from scipy import ndimage

    cross = ndimage.generate_binary_structure(numbers.ndim, 1)
    inner = ndimage.morphological_gradient(numbers, footprint=cross) == 0
    if inner.all():
        return np.full(numbers.shape, _EMPTY_DEPTH)
    return np.asarray(ndimage.distance_transform_edt(inner, voxel) + 0.5)


def _elected(names: Integers, votes: Floats) -> Integers:
    """Choose, in each row of candidates, the name with the largest sum of votes."""
    sums = [(votes * (names == name[:, None])).sum(axis=1) for name in names.T]
    return names[np.arange(len(names)), np.argmax(sums, axis=0)]
