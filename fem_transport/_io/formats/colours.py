"""Convert the ways in which files encode colour to plain grey or RGB."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fem_transport._arrays import Floats
from fem_transport._io.picture import Picture, slabs

LUMA_RED, LUMA_BLUE = 0.299, 0.114  # These are ITU-R BT.601's weights. Green has the rest.


def used_palette(picture: Picture) -> NDArray[Any]:
    """Return the palette, with one colour channel if the picture uses only its greys."""
    assert picture.palette is not None
    used = np.zeros(len(picture.palette), bool)
    for part in slabs(picture.values):
        used[picture.values[part]] = True
    colours = picture.palette[used, :3]
    return picture.palette[:, 2:] if (colours == colours[:, :1]).all() else picture.palette


def has_ramp(picture: Picture) -> bool:
    """Tell whether a palette only tints intensities, so that its indices may be mixed."""
    if picture.palette is None or picture.alpha or len(picture.palette) < 256:
        return False
    return bool(abs(np.diff(picture.palette / picture.full_range, axis=0)).max() < 0.1)


def without_palette(picture: Picture) -> Picture:
    """Put the palette's colours in place of their indices."""
    if picture.palette is None:
        return picture
    values = used_palette(picture)[picture.values[..., 0]]
    gaps = picture.gaps(picture.values[..., 0])
    values[gaps] = 0
    rgb = values.shape[-1] > 2
    return replace(picture, values=values, palette=None, rgb=rgb, valid=None, missing=None)


def plain_colours(picture: Picture) -> Picture:
    """Convert a palette, ink or premultiplied opacity to plain colours of the same type."""
    picture = without_palette(picture)
    if not picture.ink and picture.alpha != "premultiplied":
        return picture
    values, opacity = split_colours(picture, picture.numbers())
    plain = replace(picture, ink=False, alpha=picture.alpha and "straight", valid=None)
    plain = replace(plain, rgb=values.shape[-1] == 3)
    return plain.like(values if opacity is None else np.concatenate([values, opacity], axis=-1))


def split_colours(picture: Picture, numbers: Floats) -> tuple[Floats, Floats | None]:
    """Split some of a picture's numbers (..., C) into their light and their opacity."""
    opacity = None
    if picture.alpha:
        numbers, opacity = numbers[..., :-1], np.nan_to_num(numbers[..., -1:])
        if picture.alpha == "premultiplied":
            np.divide(numbers, opacity, out=numbers, where=opacity > 0)
    if picture.ink:
        numbers = 1 - numbers
        if numbers.shape[-1] == 4:
            numbers = numbers[..., :3] * numbers[..., 3:]
    return numbers, opacity


def is_translucent(picture: Picture) -> bool:
    """Tell whether a picture's colours must be weighted by its opacity when they are mixed."""
    if picture.alpha != "straight" or picture.palette is not None:
        return False
    opacity = picture.values[..., -1]
    return bool(0 <= opacity.min() < picture.full_range and opacity.max() <= picture.full_range)


def premultiplied(values: NDArray[Any]) -> Floats:
    """Weight colours (..., C) by their opacity, so that invisible ones have no part in a mix."""
    weighted = values.astype(float)
    weighted[..., :-1] *= weighted[..., -1:]
    return weighted


def unpremultiplied(weighted: Floats, hidden: Floats) -> Floats:
    """Undo `premultiplied` in place. What is invisible gets the colours of `hidden`."""
    colours, opacity = weighted[..., :-1], weighted[..., -1:]
    visible = opacity > 1e-9
    colours[...] = np.where(visible, colours / np.where(visible, opacity, 1), hidden[..., :-1])
    return weighted


def rgb_of_ybr(values: NDArray[Any], bits: int) -> NDArray[Any]:
    """Convert full-range luma and two colour differences (..., 3) to RGB of the same type."""
    result = np.empty_like(values)
    for part in slabs(values):
        luma, blue, red = np.moveaxis(values[part].astype(float), -1, 0)
        red = luma + 2 * (1 - LUMA_RED) * (red - 2 ** (bits - 1))
        blue = luma + 2 * (1 - LUMA_BLUE) * (blue - 2 ** (bits - 1))
        green = (luma - LUMA_RED * red - LUMA_BLUE * blue) / (1 - LUMA_RED - LUMA_BLUE)
        result[part] = np.rint(np.stack([red, green, blue], axis=-1)).clip(0, 2**bits - 1)
    return result
