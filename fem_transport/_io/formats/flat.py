"""Fit a picture into a format that holds one flat image of 8 or 16 bits, or refuse it."""

import math
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fem_transport._errors import InputError
from fem_transport._io.picture import Picture

_INSTEAD = "Write .npy, .tif or .nii.gz instead."
_LONGEST_SIDES = {".jpg": 65500, ".jpeg": 65500, ".gif": 65535, ".webp": 16383}


def check_flat(file: Path, picture: Picture, *, opacity: bool) -> None:
    """Refuse a volume, and channels that would be lost or taken for opacity."""
    if len(picture.shape) > 2:
        raise InputError(f"A {file.suffix} file cannot hold a volume or a series. {_INSTEAD}")
    if max(picture.shape) > (most := _LONGEST_SIDES.get(file.suffix.lower(), math.inf)):
        raise InputError(
            f"A {file.suffix} file cannot hold a side of over {most} pixels. {_INSTEAD}"
        )
    if picture.palette is None and not (opacity if picture.alpha else picture.channels in (1, 3)):
        held = "opacity" if picture.alpha else f"{picture.channels} channels"
        raise InputError(f"A {file.suffix} file cannot hold {held}. {_INSTEAD}")


def pixels_of(file: Path, picture: Picture, labels: bool, *, deep: bool) -> NDArray[Any]:
    """Convert to unsigned integers (rows, columns, C). A `deep` format may get 16 bits."""
    stored = picture.values
    values = stored if labels else picture.numbers()
    if picture.missing is not None:
        values = np.nan_to_num(values)
    low, high = values.min(), values.max()
    if not labels and low >= -1e-6 and high <= 1 + 1e-6:
        dtype = np.uint16 if deep and picture.full_range > 255 else np.uint8
        return np.rint(values * np.iinfo(dtype).max).astype(dtype)
    counts = (
        not (values % 1).any() if labels else stored.dtype.kind in "iu" and not picture.rescaled
    )
    if not (counts and low >= 0 and high <= (65535 if deep else 255)):
        raise InputError(
            f"The values, from {low:g} to {high:g}, do not fit a {file.suffix} file. {_INSTEAD}"
        )
    wide = deep and ((stored.dtype.kind, stored.itemsize) == ("u", 2) or high > 255)
    return values.astype(np.uint16 if wide else np.uint8)
