"""Find the constant with which a scanner fills what lies outside its view."""

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from fem_transport._fem.domain.scan import Scan, some_of, value_range

_LEAST_SHARE = 0.01  # A background covers at least this share of the pixels.
_LEAST_GAP = 0.2  # A marker lies so far below all values, as a share of their range.
_MOST_CHANGE = 0.002  # So large a share of a fixed frame may differ between two images.


def without_padding(first: Scan, last: Scan) -> list[Scan]:
    """Both scans with their padding hidden.

    A constant background is padding if it is a negative marker far below all values, or if it has
    the same outline in both images. Any other background shows the outline of something that moves.
    """
    scans = [first, last]
    grounds = [_background(scan) for scan in scans]
    is_frame = _are_alike(*grounds)
    for index, (scan, ground) in enumerate(zip(scans, grounds, strict=True)):
        if ground is not None and _is_padding(scan, ground, is_frame):
            seen = np.where(ground, 0.0, 1.0 if scan.visibility is None else scan.visibility)
            scans[index] = scan._replace(visibility=seen)
    return scans


def _are_alike(one: NDArray[np.bool_] | None, other: NDArray[np.bool_] | None) -> bool:
    if one is None or other is None or one.shape != other.shape:
        return False
    return bool(np.count_nonzero(one != other) <= _MOST_CHANGE * np.count_nonzero(one))


def _background(scan: Scan) -> NDArray[np.bool_] | None:
    """Return the pixels that have the first one's value, and are joined to a corner by
    such pixels.
    """
    same = (scan.values == scan.nodal[0]).all(axis=-1)
    if not _LEAST_SHARE < same.mean() < 1:
        return None
    parts = ndimage.label(same)[0]
    corners = parts[np.ix_(*[[0, -1]] * parts.ndim)]
    ground = np.isin(parts, corners[corners > 0], kind="table")
    return ground if ground.mean() > _LEAST_SHARE else None


def _is_padding(scan: Scan, ground: NDArray[np.bool_], is_frame: bool) -> bool:
    counted = ~ground if scan.visibility is None else ~ground & (scan.visibility > 0.5)
    rest, value = some_of(scan.values[counted]), scan.nodal[0].max()
    if not rest.size or not np.ptp(rest):  # A plain shape has nothing but its outline.
        return False
    low, high = value_range(rest)
    return is_frame or bool(value < min(0, low - _LEAST_GAP * (high - low)))
