"""Read and write NumPy arrays and .npy files. Only their shape says which axis is colour."""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fem_transport._errors import InputError
from fem_transport._io.formats.colours import plain_colours
from fem_transport._io.formats.guards import check_pixels
from fem_transport._io.geometry import Geometry
from fem_transport._io.large_arrays import detached, read_array
from fem_transport._io.picture import Picture, full_range, slabs
from fem_transport._options.inputs import InputOptions


def read(name: str, options: InputOptions) -> Picture:
    """Read a .npy file. NumPy's mapping only checks the header and the length."""
    mapped = np.load(name, mmap_mode="r", allow_pickle=False)
    convert(mapped, name, options, copy=False)  # This refuses a size over the limit.
    layout, offset = (
        (mapped.shape, mapped.dtype, "C" if mapped.flags.c_contiguous else "F"),
        mapped.offset,
    )
    del mapped
    with open(name, "rb") as stream:
        stream.seek(offset)
        return convert(read_array(stream, *layout), name, options)


def convert(source: object, name: str, options: InputOptions, copy: bool = True) -> Picture:
    """View an array as a picture. What a masked array hides counts as missing.

    Unless `copy` is off, an array that is mapped from a file is copied.
    """
    values = _numbers(source, name)
    if options.last_axis is None:
        colour = values.ndim > 2 and values.shape[-1] in (1, 3, 4)
    elif options.last_axis == "channels":
        colour = values.ndim > 1
    else:
        colour = values.ndim > 2 and options.last_axis == "colour"
    if not colour:
        values = values[..., None]
    check_pixels(name, values.shape[:-1])
    rgb = values.shape[-1] in (3, 4) and options.last_axis != "channels"
    picture = Picture(
        detached(values) if copy else values,
        Geometry.of_array(values.ndim - 1),
        full_range=full_range(values.dtype),
        rgb=rgb,
        alpha="straight" if rgb and values.shape[-1] == 4 else None,
    )
    mask = getattr(source, "mask", None)
    if isinstance(mask, np.ndarray) and mask.any() and values.dtype.kind in "buif":
        return picture.masked(mask.reshape(values.shape))
    return picture


def array_of(picture: Picture) -> NDArray[Any]:
    """Return the stored values, or floats if they need a rescaling or have gaps."""
    picture = plain_colours(picture)
    if picture.rescaled or picture.has_gaps:
        picture = picture.as_counts(np.float64 if picture.rescaled else np.float32)
    return picture.array


def write(file: Path, picture: Picture, labels: bool) -> None:
    """Write piece by piece, so that the values need not fit in memory."""
    values = picture.array if labels else array_of(picture)
    # Follow the order in memory, since a piece across it would touch the whole array.
    backwards = values.strides[-1] > values.strides[0]
    header = {"descr": values.dtype.str, "fortran_order": backwards, "shape": values.shape}
    values = values.T if backwards else values
    with file.open("wb") as stream:
        np.lib.format.write_array_header_1_0(stream, header)
        stream.writelines(values[part].tobytes() for part in slabs(values))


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
