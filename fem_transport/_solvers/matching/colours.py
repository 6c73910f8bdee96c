"""From any number of channels to the few that are matched."""

import numpy as np

from fem_transport._arrays import Floats
from fem_transport._fem.domain.scan import Scan, some_of, value_range

TINTS = 2  # So many channels beside the first keep what it loses of the colours.
_MARGIN = 0.1  # Values are cut off so far beyond an image's range.
_MOST_GAIN = 4  # A dim channel is raised by at most this factor.
_LEAST_KEPT = 0.5  # Shared colours must keep this share of what an image's own would.


def in_main_colours(first: Scan, last: Scan) -> list[Scan]:
    """Both images with a first channel from about 0 to about 1, and with tints if both have some.

    The first channel is the mixture in which the images vary most. For a photograph that is its
    brightness, and for red on green it is their difference.
    """
    scans = first, last
    gains = [_gains(scan) for scan in scans]
    spreads = [
        np.atleast_2d(np.cov(some_of(_visible(scan)) * gain, rowvar=False, bias=True))
        for scan, gain in zip(scans, gains, strict=True)
    ]
    mixtures = [_principal(spread)[:, :1] for spread in spreads]
    if len(gains[0]) == len(gains[1]) > 1:
        shared = _principal(np.add(*(spread / (np.trace(spread) or 1) for spread in spreads)))
        main = shared[:, 0]
        if all(main @ s @ main >= _LEAST_KEPT * np.linalg.eigvalsh(s)[-1] for s in spreads):
            mixtures = [np.pad(shared, [(0, 0), (0, TINTS)])[:, : 1 + TINTS]] * 2
    return [
        _mixed(scan, gain[:, None] * mixture)
        for scan, gain, mixture in zip(scans, gains, mixtures, strict=True)
    ]


def noise_of(grey: Floats) -> float:
    """Return the standard deviation of white noise, from second differences along all
    axes in turn.
    """
    middle = tuple(slice(max(n // 2 - 48, 0), n // 2 + 48) for n in grey.shape)
    grey = grey[middle] if grey.ndim == 3 else grey
    for axis in np.flatnonzero(np.greater(grey.shape, 2)).tolist():
        grey = np.diff(grey, 2, axis) / 6**0.5
    sizes = abs(grey[abs(grey) > 1e-6 * np.ptp(grey)])  # A blank background says nothing.
    return float(np.median(sizes)) / 0.6745 if sizes.size else 0.0


def _visible(scan: Scan) -> Floats:
    """Return the values (m, C) of the pixels that count."""
    if scan.visibility is None:
        return scan.nodal
    return scan.values[scan.visibility >= scan.visibility.max() / 2]


def _gains(scan: Scan) -> Floats:
    """Factors that give the channels the same range, but for those that are dim or mostly noise."""
    if scan.values.shape[-1] == 1:
        return np.ones(1)
    ranges, shares = [], []
    for values, image in zip(_visible(scan).T, np.moveaxis(scan.values, -1, 0), strict=True):
        low, high = value_range(values)
        spread = some_of(values).clip(low, high).std()
        ranges.append(high - low)
        shares.append(max(1 - (noise_of(image) / spread) ** 2, 0.01) ** 2 if spread else 0.0)
    loudest = ranges[np.multiply(ranges, shares).argmax()]
    return np.divide(shares, np.maximum(ranges, loudest / _MOST_GAIN))


def _principal(spread: Floats) -> Floats:
    """Return the eigenvectors as columns, the largest first, each with a sum that is not
    negative.
    """
    vectors = np.linalg.eigh(spread)[1][:, ::-1]
    return vectors * np.where(vectors.sum(axis=0) < 0, -1, 1)


def _mixed(scan: Scan, mixture: Floats) -> Scan:
    """Return the channels that a mixture (C, ·) makes, in units of the first one's range."""
    mixed = scan._replace(values=scan.values @ mixture if len(mixture) > 1 else scan.values.copy())
    visible, values = _visible(mixed), mixed.values
    low, high = value_range(visible[:, 0])
    values -= [low, *np.median(some_of(visible)[:, 1:], axis=0)]
    values /= high - low
    values.clip([-_MARGIN] + [-1] * (values.shape[-1] - 1), 1 + _MARGIN, out=values)
    return mixed._replace(values=values.astype(np.float32))
