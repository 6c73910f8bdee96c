"""Flat frames of any type as 8-bit pictures, all on one scale."""

from collections.abc import Iterable, Iterator

import numpy as np
from PIL import Image

from fem_transport._arrays import Floats
from fem_transport._io.formats.colours import plain_colours
from fem_transport._io.picture import Picture

_BRIGHTEST = 99.9  # This percentile is white, so that a hot pixel does not darken the rest.


def on_screen(frames: Iterable[Picture]) -> Iterator[Image.Image]:
    """Draw square pixels, black where values are missing. This runs through `frames` twice."""
    black, white = _limits(frames)
    for frame in frames:
        levels = np.nan_to_num((_light(frame) - black) / (white - black)).clip(0, 1)
        pixels = np.rint(255 * levels).astype(np.uint8)
        image = Image.fromarray(pixels[..., 0] if pixels.shape[-1] == 1 else pixels)
        sides = frame.geometry.voxel[np.greater(frame.shape, 1)]
        height, width = np.rint(pixels.shape[:2] * sides / sides.min()).astype(int).tolist()
        yield image.resize((width, height), Image.Resampling.BILINEAR)


def _light(frame: Picture) -> Floats:
    """Grey or RGB (rows, columns, C). Two measurements are green and magenta; more are averaged."""
    frame = plain_colours(frame)
    values = frame.numbers().reshape(*(side for side in frame.shape if side > 1), -1)
    if frame.alpha:
        values = values[..., :-1] * values[..., -1:]
    if values.shape[-1] == 2:
        return values[..., [1, 0, 1]]
    colour = frame.rgb or values.shape[-1] == 3
    return values[..., :3] if colour else values.mean(axis=-1, keepdims=True)


def _limits(frames: Iterable[Picture]) -> tuple[float, float]:
    """Return the values that are black and white. An ordinary picture keeps its own."""
    low, usual, high = np.inf, -np.inf, -np.inf
    for frame in frames:
        if frame.full_range == 255:
            return 0, 1
        values = _light(frame)
        if (values := values[~np.isnan(values)]).size:
            low, high = min(low, values.min()), max(high, values.max())
            usual = max(usual, np.percentile(values, _BRIGHTEST))
    if not low < high or (low >= 0 and usual > 0.2 and high <= 1):
        return 0, 1
    return low, usual if usual > low else high
