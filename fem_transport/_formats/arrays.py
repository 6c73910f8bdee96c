"""NumPy arrays, in memory or in .npy files. Only their shape says which axis is colour."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from fem_transport._errors import InputError
from fem_transport._formats.guards import check_pixels
from fem_transport._formats.picture import Picture, full_range
from fem_transport._model.input_options import InputOptions


def read(name: str, options: InputOptions) -> Picture:
    """A .npy file. Mapping it finds a cut-off file, and allocates nothing."""
    return from_array(np.load(name, mmap_mode="r", allow_pickle=False), name, options)


def from_array(source: object, name: str, options: InputOptions) -> Picture:
    """A view of an array, with a channel axis."""
    values = _numbers(source, name)
    full = full_range(values.dtype)
    if options.last_axis is None:
        colour = values.ndim > 2 and values.shape[-1] in (1, 3, 4)
    else:
        colour = values.ndim > 2 and options.last_axis == "colour"
    if not colour:
        values = values[..., None]
    check_pixels(name, values.shape[:-1], values.shape[-1])
    alpha = "straight" if values.shape[-1] == 4 else None
    mask = getattr(source, "mask", None)
    if isinstance(mask, np.ndarray) and mask.any() and values.dtype.kind in "buif":
        values = np.where(mask.reshape(values.shape), np.nan, values)
    return Picture(values, full_range=full, alpha=alpha)


def _numbers(source: object, name: str) -> NDArray[Any]:
    try:
        values = np.asarray(source)
    except (TypeError, ValueError, RuntimeError):
        values = np.asarray(None)
    if values.ndim == 0:
        raise InputError(
            f"{name} must be a file name or a rectangular array of numbers, not this "
            f"{type(source).__name__}."
        )
    return values
