"""The fields of a 1-D result as curves."""

import numpy as np
from PIL import Image, ImageDraw

from fem_transport._arrays import Floats

type Colour = tuple[int, int, int]

_WIDTH, _HEIGHT, _MARGIN = 480, 320, 12
_FINER = 2  # Pillow draws no smooth lines, so they are drawn larger and reduced.
_FAINT, _BLACK = (200, 200, 200), (0, 0, 0)
_CHANNELS = ((200, 30, 30), (30, 150, 60), (30, 80, 200), (200, 130, 0), (140, 60, 170))


def curves(field: Floats, ends: Floats, limits: tuple[float, float]) -> Image.Image:
    """Return a line for each channel of a field (n, C), over the path's two `ends` (2, n, C)."""
    picture, pen = _canvas()
    for line in np.concatenate(ends, axis=1).T:
        pen.line(_points(line, limits), _FAINT, 3 * _FINER, "curve")
    for channel, line in enumerate(field.T):
        colour = _CHANNELS[channel % len(_CHANNELS)] if field.shape[1] > 1 else _BLACK
        pen.line(_points(line, limits), colour, 4 * _FINER, "curve")
    return picture.reduce(_FINER)


def areas(levels: Floats, above: Colour, below: Colour) -> Image.Image:
    """Levels (n,) from −1 to 1, filled from zero in the colour of their sign."""
    picture, pen = _canvas()
    axis = _points(np.zeros(2), (-1, 1))
    for part, colour in ((levels.clip(0, 1), above), (levels.clip(-1, 0), below)):
        pen.polygon([axis[0], *_points(part, (-1, 1)), axis[1]], colour)
    pen.line(axis, _FAINT, 2 * _FINER)
    return picture.reduce(_FINER)


def _canvas() -> tuple[Image.Image, ImageDraw.ImageDraw]:
    picture = Image.new("RGB", (_FINER * _WIDTH, _FINER * _HEIGHT), "white")
    pen = ImageDraw.Draw(picture)
    pen.rectangle((0, 0, picture.width - 1, picture.height - 1), None, _FAINT, 2 * _FINER)
    return picture, pen


def _points(values: Floats, limits: tuple[float, float]) -> list[tuple[float, float]]:
    x = _FINER * np.linspace(_MARGIN, _WIDTH - _MARGIN, len(values))
    y = _FINER * np.interp(values, limits, (_HEIGHT - _MARGIN, _MARGIN))
    return list(zip(x.tolist(), y.tolist(), strict=True))
