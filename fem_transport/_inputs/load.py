"""Read one input at its own size."""

import os
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from fem_transport._arrays import Floats
from fem_transport._errors import InputError
from fem_transport._formats.arrays import from_array
from fem_transport._formats.decoders import decode
from fem_transport._formats.picture import Picture, dimensions
from fem_transport._inputs.brightness import brightness
from fem_transport._model.input_options import InputOptions

type Source = str | os.PathLike[str] | ArrayLike


def read_image(
    source: Source,
    *,
    grey: bool = False,
    invert: bool = False,
    clip_negative: bool = False,
    nan: float | None = None,
    slice: str | tuple[int, int] | None = None,
    last_axis: str | None = None,
) -> Floats:
    """Read a file, a folder of DICOM slices or an array as the commands do, at its own size.

    The result is a new float64 array with row 0 on top. Colour is a last axis, which a grey
    image does not have. Unsigned integers become fractions of their range, NIfTI and DICOM give
    their rescaled values, and what is transparent is black. The keywords are the commands'
    options. A bad input raises a `ValueError` or an `OSError`.
    """
    options = InputOptions(
        grey=grey,
        invert=invert,
        clip_negative=clip_negative,
        nan=nan,
        slice=slice,
        last_axis=last_axis,
    )
    picture = read_picture(source, options)
    check_sliced([picture], options)
    check_sides(picture)
    return picture.values[..., 0] if picture.values.shape[-1] == 1 else picture.values


def read_picture(source: Source, options: InputOptions, *, raw: bool = False) -> Picture:
    """An input with its place in the world. `--slice` leaves a flat picture as it is.

    The values are brightness. If `raw`, they are the stored numbers in their own type: palette
    indices, or all channels with opacity among them. Only a medical file's rescaling is applied.
    """
    picture = load(source, options, "the image")
    if raw:
        native = picture.values.dtype.newbyteorder("=")
        return replace(picture, values=np.array(picture.values, dtype=native, order="C"))
    values = brightness(picture, options)
    return replace(picture, values=values, full_range=1.0, palette=None, alpha=None, ink=False)


def load(source: Source, options: InputOptions, array_name: str) -> Picture:
    """An input as it is stored, cut by `--slice`. The values may be a view of the caller's."""
    if isinstance(source, str | bytes | os.PathLike):
        name = os.fsdecode(source)
        picture = replace(decode(name, options), name=name)
    else:
        picture = replace(from_array(source, array_name, options), name=array_name)
    if picture.values.dtype.kind not in "buif":
        raise InputError(
            f"{picture.name} must hold real numbers, not values of type {picture.values.dtype}."
        )
    if picture.values.size == 0:
        raise InputError(f"{picture.name} is empty: its size is {dimensions(picture.shape)}.")
    if options.plane is not None and len(picture.shape) > 2 and not picture.sliced:
        picture = _sliced(picture, *options.plane)
    if len(picture.shape) > 3:
        raise InputError(
            f"{picture.name} is {len(picture.shape)}-D ({dimensions(picture.shape)}), and an "
            "image is 2-D or 3-D. Choose one volume of a 4-D series with --slice AXIS:INDEX, such "
            "as --slice 3:0, or give --last-axis colour if the last axis holds channels."
        )
    if len(picture.shape) == 3 and 1 in picture.shape:
        picture = picture.plane(picture.shape.index(1), 0)
    return picture


def check_sliced(pictures: list[Picture], options: InputOptions) -> None:
    """Refuse a `--slice` that has found no volume."""
    if options.slice is not None and not any(picture.sliced for picture in pictures):
        raise InputError(
            f"--slice takes a plane of a volume, but {pictures[0].name} is a flat picture of "
            f"{dimensions(pictures[0].shape)} pixels. Leave it out, or give --last-axis space if "
            "a last axis of 3 or 4 is not colour."
        )


def check_sides(picture: Picture, fewest: int = 2) -> None:
    """Refuse what cannot be a grid of cells."""
    if len(picture.shape) < 2:
        raise InputError(
            f"{picture.name} is 1-D, with {picture.shape[0]} values. An image is 2-D or 3-D, and "
            "nodal values need --mesh."
        )
    if min(picture.shape) < fewest:
        raise InputError(
            f"{picture.name} is too small: it has {dimensions(picture.shape)} pixels, and every "
            f"side needs at least {fewest}{' with --boundary periodic' if fewest > 2 else ''}."
        )


def _sliced(picture: Picture, axis: int, index: int) -> Picture:
    shape = picture.shape
    refusal = f"--slice {axis}:{index} does not fit {picture.name}, of size {dimensions(shape)}"
    if axis >= len(shape):
        raise InputError(f"{refusal}: the axis must be from 0 to {len(shape) - 1}.")
    if not -shape[axis] <= index < shape[axis]:
        raise InputError(f"{refusal}: the index must be from 0 to {shape[axis] - 1}.")
    if picture.nifti and len(shape) > 3 and axis < 3:
        raise InputError(f"{refusal}: it is a 4-D series, so choose a volume with --slice 3:INDEX.")
    return replace(picture.plane(axis, index % shape[axis]), sliced=True)
