"""From the numbers in a file to brightness, which is mass."""

import numpy as np

from fem_transport._arrays import Floats
from fem_transport._errors import InputError
from fem_transport._formats.picture import Picture
from fem_transport._model.input_options import InputOptions

_LUMA_RED, _LUMA_BLUE = 0.299, 0.114  # ITU-R BT.601; green has the rest


def brightness(picture: Picture, options: InputOptions) -> Floats:
    """A new array (*shape, C) of finite values."""
    stored = picture.values
    if picture.palette is not None:
        stored = _used_palette(picture)[stored[..., 0]]
    with np.errstate(all="ignore"):
        values = np.array(stored, dtype=np.float64, order="C")
        values /= picture.full_range
    if np.isinf(values).any():
        raise InputError(f"{picture.name} holds infinite values. Replace them by finite ones.")
    missing = np.isnan(values)
    if options.nan is None and missing.any():
        raise InputError(
            f"{picture.name} holds NaN in {missing.sum()} of its {missing.size} values. Say what "
            "stands in for them with --nan VALUE, such as --nan 0."
        )
    opacity = None
    if picture.alpha:
        values, opacity = values[..., :-1], _opacity(values[..., -1:], picture.name)
        if picture.alpha == "premultiplied":
            np.divide(values, opacity, out=values, where=opacity > 0)
    if picture.ink:
        values = _inverted(values)
        if values.shape[-1] == 4:
            values = values[..., :3] * values[..., 3:]
    if options.nan is not None:
        values[np.isnan(values)] = options.nan
    if options.clip_negative:
        np.maximum(values, 0, out=values)
    if options.invert:
        values = _inverted(values)
    if opacity is not None:
        values = values * opacity
    return _grey(values) if options.grey else values


def channel_count(picture: Picture, options: InputOptions) -> int:
    """The C of `brightness`, without computing it."""
    colours = picture.values if picture.palette is None else _used_palette(picture)
    count = colours.shape[-1] - bool(picture.alpha)
    return 1 if options.grey else 3 if picture.ink and count == 4 else count


def looks_dark_on_white(values: Floats) -> bool:
    """Whether most of the border is about as bright as anything, around something dark."""
    white = values.max()
    sides = [np.take(values, [0, -1], axis) for axis in range(values.ndim - 1)]
    border = np.concatenate([side.min(axis=-1).ravel() for side in sides])
    return bool(white > 0 and np.median(border) > 0.85 * white and values.min() < 0.6 * white)


def _used_palette(picture: Picture) -> np.ndarray:
    """The palette, with one colour channel if the picture uses only its greys."""
    assert picture.palette is not None
    used = picture.palette[np.unique(picture.values), :3]
    return picture.palette[:, 2:] if (used == used[:, :1]).all() else picture.palette


def _opacity(alpha: Floats, name: str) -> Floats:
    alpha = np.nan_to_num(alpha)
    if alpha.min() < 0 or alpha.max() > 1 + 1e-6:
        raise InputError(
            f"The last channel of {name} is read as opacity, but it does not lie between 0 and 1. "
            "If the last axis is the depth of a volume, give --last-axis space."
        )
    return alpha


def _inverted(values: Floats) -> Floats:
    """White is one, or the largest value if there are larger ones."""
    return np.nanmax(values, initial=1.0) - values


def _grey(values: Floats) -> Floats:
    if values.shape[-1] != 3:
        return values.mean(axis=-1, keepdims=True)
    red, green, blue = np.split(values, 3, axis=-1)
    # In this form, equal channels keep their value to the last bit.
    return green + _LUMA_RED * (red - green) + _LUMA_BLUE * (blue - green)
