"""Read inputs at their own size."""

import math
import os
from collections.abc import Iterable, Sequence
from dataclasses import replace

from numpy.typing import ArrayLike

from fem_transport._arrays import Floats
from fem_transport._errors import InputError, flag
from fem_transport._fem.memory import require_memory
from fem_transport._io.formats.files import open_picture
from fem_transport._io.inputs.brightness import brightness
from fem_transport._io.inputs.slicing import Planes, check_planes, is_cut, one_image, same_planes
from fem_transport._io.large_arrays import bytes_held
from fem_transport._io.picture import Picture, dimensions
from fem_transport._options.inputs import InputOptions

type Source = str | os.PathLike[str] | ArrayLike

_SAMPLED = 8  # The memory for a long list of files is estimated again after every this many.


def read_image(
    source: Source,
    *,
    grey: bool = False,
    invert: bool = False,
    clip_negative: bool = False,
    nan: float | None = None,
    slice: str | tuple[int, int] | Sequence[str | tuple[int, int]] | None = None,
    last_axis: str | None = None,
    window: tuple[float, float] | None = None,
) -> Floats:
    """Read one input as the commands do, at its own size.

    Unsigned integers become fractions of their range, scans give their rescaled values, and floats
    stay as they are. What is transparent, or marked as missing, has no mass.

    Args:
        source: a file, a folder of DICOM slices, an array, or an image of Pillow, nibabel or
            SimpleITK.
        grey: turn colour to grey.
        invert: give white minus each value, so that dark is mass.
        clip_negative: set negative values to zero.
        nan: the value, in the image's units, that replaces NaN and what is marked as missing.
        slice: take one plane, as "AXIS:INDEX" or (axis, index), both counted from 0. A list of
            them cuts several axes, each numbered as in the whole array.
        last_axis: what the last axis of an array holds: "colour", "channels" (of which none is
            opacity) or "space". By default it is colour if its length is 3 or 4.
        window: (low, high) in the image's units, to which the values are clipped.

    Returns:
        A new float64 array of one, two or three axes, with row 0 on top and no axis of length
        one. Colour is a further last axis, which a grey image does not have.

    Raises:
        InputError: if the source is damaged or is no image, or a keyword does not fit it.
        OSError: if a file cannot be opened.

    Example:
        >>> ft.read_image(np.array([[0, 51], [204, 255]], np.uint8), invert=True).round(2).tolist()
        [[1.0, 0.8], [0.2, 0.0]]
    """
    options = InputOptions(
        grey=grey,
        invert=invert,
        clip_negative=clip_negative,
        nan=nan,
        slice=slice,
        last_axis=last_axis,
        window=window,
    )
    (picture,) = load_all([source], options, "the image")
    check_sides(picture)
    values = brightness(picture, options)
    values += options.zero
    return values[..., 0] if values.shape[-1] == 1 else values


def load_whole(source: Source, options: InputOptions, unnamed: str = "the image") -> Picture:
    """Read an input as it is stored, with all its axes. It may be a view of the caller's array."""
    picture = open_picture(source, options, unnamed)
    if picture.values.dtype.kind not in "buif":
        raise InputError(
            f"{picture.name} must hold real numbers, not values of type {picture.values.dtype}."
        )
    if picture.values.size == 0:
        raise InputError(f"{picture.name} is empty: its size is {dimensions(picture.shape)}.")
    return picture


def load_all(
    sources: Iterable[Source], options: InputOptions, unnamed: str = "image {}"
) -> list[Picture]:
    """Read each input as one image. The planes of `--slice` are counted in the first volume."""
    pictures: list[Picture] = []
    first: Picture | None = None
    sources, held, least = list(sources), 0, math.inf
    for number, source in enumerate(sources, 1):
        whole, planes = load_whole(source, options, unnamed.format(number)), options.planes
        if is_cut(whole, planes) and first is None:
            check_planes(first := whole, planes)
        elif is_cut(whole, planes) and first is not None:
            whole, planes = _cut_like(whole, first, planes)
        pictures.append(one_image(whole, planes))
        if isinstance(source, str | os.PathLike) and len(sources) > _SAMPLED:
            size = bytes_held(pictures[-1].values)
            held, least = held + size, min(least, size)
            # The files that are still to come are taken to be as small as the smallest so far.
            if number % _SAMPLED == 0:
                coming = (len(sources) - number) * least
                require_memory(
                    held + coming,
                    f"Reading {len(sources)} images such as {whole.name}",
                    "Give fewer images, or reduce them first.",
                    by_this_process=coming,
                )
    if not pictures:
        raise InputError("No images were given.")
    if options.planes and not any(picture.sliced for picture in pictures):
        raise InputError(
            f"{flag('slice')} takes a plane of a volume, but {pictures[0].name} is a flat picture "
            f"of {dimensions(pictures[0].shape)} pixels. Leave it out, or give "
            f"{flag('last_axis', 'space')} if a last axis of 3 or 4 is not colour."
        )
    return pictures


def check_sides(picture: Picture, fewest: int = 2) -> None:
    """Refuse what cannot be a grid of cells."""
    if min(picture.shape) < fewest:
        torus = f" with {flag('boundary', 'periodic')}" if fewest > 2 else ""
        raise InputError(
            f"{picture.name} is too small: it has {dimensions(picture.shape)} pixels, and every "
            f"side needs at least {fewest}{torus}."
        )


def _cut_like(picture: Picture, first: Picture, given: Planes) -> tuple[Picture, Planes]:
    planes = same_planes(picture, first, given)
    if list(planes) != list(given):
        check_planes(picture, planes)
        own = " and ".join(f"{axis}:{index % picture.shape[axis]}" for axis, index in planes)
        note = f"{flag('slice')} counts in {first.name}. In {picture.name}, that plane is {own}."
        picture = replace(picture, notes=(*picture.notes, note))
    return picture, planes
