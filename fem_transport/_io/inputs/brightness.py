"""Convert the numbers in a file to brightness, which is mass."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from fem_transport._arrays import Floats
from fem_transport._errors import InputError, flag
from fem_transport._fem.memory import require_memory
from fem_transport._io.formats.colours import LUMA_BLUE, LUMA_RED, split_colours, used_palette
from fem_transport._io.picture import Picture, dimensions, slabs
from fem_transport._options.inputs import InputOptions

_CAMERA_BITS = (8, 10, 12, 14, 16, 20, 24, 32, 64)


def brightness(picture: Picture, options: InputOptions, white: float | None = None) -> Floats:
    """Return the mass (*shape, C) as a new array.

    `--invert` subtracts from `white`, or else from the picture's own white.
    """
    require_memory(
        picture.values.size * (8 + picture.values.itemsize),
        f"{picture.name} is too large: it has {dimensions(picture.shape)} pixels. Reading it",
        "Reduce or crop it first.",
    )
    if options.invert and white is None:
        white = common_white([picture], options)
    result = np.empty((*picture.shape, channel_count(picture, options)))
    for part, values, weight in _light(picture, options):
        if options.window is not None:
            np.clip(values, *options.window, out=values)
        values = white - values if white is not None and options.invert else values - options.zero
        if weight is not None:
            values *= weight
        result[part] = _grey(values) if options.grey else values
    return result


def channel_count(picture: Picture, options: InputOptions) -> int:
    """Count the channels that `brightness` would give, without computing it."""
    if options.grey:
        return 1
    colours = picture.values if picture.palette is None else used_palette(picture)
    count = colours.shape[-1] - bool(picture.alpha)
    return min(count, 3) if picture.rgb else count


def common_white(pictures: Sequence[Picture], options: InputOptions) -> float:
    """Find the one value of all inputs that has no mass under `--invert`."""
    return max(white_of(picture, options) for picture in pictures)


def white_of(picture: Picture, options: InputOptions) -> float:
    """Take the top of the window or of the camera's range, or else the largest value, or one."""
    if options.window is not None and np.isfinite(options.window[1]):
        return options.window[1]
    largest = max(values.max() for _, values, _ in _light(picture, options))
    if picture.full_range > 255 and picture.palette is None and not picture.ink:
        tops = [picture.valid[1]] if picture.valid else [2.0**bits - 1 for bits in _CAMERA_BITS]
        whites = [top / picture.full_range for top in tops if top <= picture.full_range]
        return float(next((white for white in whites if white >= largest), max(largest, 1)))
    return float(max(largest, 1))


def _light(
    picture: Picture, options: InputOptions
) -> Iterator[tuple[slice, Floats, Floats | None]]:
    """Yield each slab with its values in the picture's units, and with their opacity."""
    palette = None if picture.palette is None else used_palette(picture)
    for part in slabs(picture.values):
        stored = picture.values[part]
        values = picture.in_units(stored if palette is None else palette[stored[..., 0]])
        gaps = None if picture.missing is None else picture.gaps(stored)
        if gaps is not None:
            np.copyto(values, np.nan, where=gaps)
        _check_finite(picture, values, gaps, options)
        values, weight = split_colours(picture, values)
        if weight is not None and (weight.min() < 0 or weight.max() > 1 + 1e-6):
            raise InputError(
                f"The last channel of {picture.name} is read as opacity, but it does not lie "
                "between 0 and 1. If the last axis is the depth of a volume, give "
                f"{flag('last_axis', 'space')}; if it holds four measurements, give "
                f"{flag('last_axis', 'channels')}."
            )
        values = values[..., :3] if picture.rgb else values
        absent = np.isnan(values)
        values[absent] = options.nan or 0
        if gaps is not None and options.nan is None:
            weight = ~absent * (1.0 if weight is None else weight)
        if options.clip_negative:
            np.maximum(values, 0, out=values)
        yield part, values, weight


def _check_finite(
    picture: Picture, values: Floats, gaps: NDArray[np.bool_] | None, options: InputOptions
) -> None:
    if np.isfinite(values).all():
        return
    if np.isinf(values).any():
        raise InputError(f"{picture.name} holds infinite values. Replace them by finite ones.")
    if options.nan is None and (gaps is None or (np.isnan(values) & ~gaps).any()):
        whole = replace(picture, missing=(np.nan, np.nan)).gaps(picture.values)
        raise InputError(
            f"{picture.name} holds NaN in {whole.sum()} of its {whole.size} values. Say what "
            f"stands in for them with {flag('nan', 'VALUE')}, such as {flag('nan', 0)}."
        )


def _grey(values: Floats) -> Floats:
    if values.shape[-1] != 3:
        return values.mean(axis=-1, keepdims=True)
    red, green, blue = np.split(values, 3, axis=-1)
    # In this form, equal channels keep their value to the last bit.
    return green + LUMA_RED * (red - green) + LUMA_BLUE * (blue - green)
