"""A warped picture or label map as a file, at the depth that it came with."""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image

from fem_transport._errors import InputError
from fem_transport._formats.nifti import write_nifti
from fem_transport._formats.picture import Picture

_EXACT = (".npy", ".nii", ".nii.gz", ".tif", ".tiff")
_LOSSLESS = (".png", ".bmp", ".pgm", ".ppm")
_LOSSY = (".jpg", ".jpeg", ".webp", ".gif")
_INSTEAD = "Write .npy, .tif or .nii.gz instead."


def picture_format(file: Path, labels: bool) -> str:
    """The suffix that decides how `file` is written."""
    allowed = (*_EXACT, *_LOSSLESS, *(() if labels else _LOSSY))
    suffix = next((suffix for suffix in allowed if file.name.lower().endswith(suffix)), None)
    if suffix is None:
        kind = "a label map, which must keep its exact values," if labels else "a picture"
        raise InputError(f"For {kind} -o must end in one of {', '.join(allowed)}: not {file.name}.")
    return suffix


def write_picture(file: Path, picture: Picture, labels: bool) -> None:
    """Labels keep their numbers. Other values keep their meaning as `read_image` reads them."""
    suffix = picture_format(file, labels)
    values = picture.values[..., 0] if picture.values.shape[-1] == 1 else picture.values
    if not labels:
        values = values / picture.full_range
    if suffix == ".npy":
        with file.open("wb") as stream:
            np.save(stream, values)
    elif len(picture.shape) == 1:
        raise InputError("Values at the nodes of a mesh can only be written as .npy.")
    elif suffix.startswith(".nii"):
        data = values if labels else values.astype(np.float32)
        write_nifti(file, data, len(picture.shape), picture.to_world)
    elif suffix.startswith(".tif"):
        import tifffile

        if not labels:
            whole = picture.full_range in (255, 65535)
            values = _quantised(values, picture.full_range > 255) if whole else values.astype("f4")
        colour = picture.values.shape[-1] in (3, 4)
        extra = {"extrasamples": ["unassalpha"]} if picture.alpha else {}
        tifffile.imwrite(file, values, photometric="rgb" if colour else "minisblack", **extra)  # type: ignore[arg-type]
    else:
        _write_bitmap(file, suffix, picture, values, labels)


def _write_bitmap(
    file: Path, suffix: str, picture: Picture, values: NDArray[Any], labels: bool
) -> None:
    channels = picture.values.shape[-1]
    if len(picture.shape) > 2 or channels > (4 if suffix in (".png", ".webp") else 3):
        raise InputError(f"A {suffix} file cannot hold a volume, or this many channels. {_INSTEAD}")
    deep = suffix == ".png" or (suffix == ".pgm" and channels == 1)
    most = (65535 if deep else 255) if labels else 1 + 1e-6
    if not (values.min() >= -1e-6 and values.max() <= most) or (labels and (values % 1).any()):
        raise InputError(
            f"The values, from {values.min():g} to {values.max():g}, do not fit a {suffix} file. "
            + _INSTEAD
        )
    if values.dtype == bool:
        pixels = values
    elif labels:
        wide = deep and (values.dtype == np.uint16 or values.max() > 255)
        pixels = values.astype(np.uint16 if wide else np.uint8)
    else:
        pixels = _quantised(values, deep and picture.full_range > 255)
    if pixels.dtype == np.uint16 and channels > 1:  # Pillow has no deep colour
        import imagecodecs

        file.write_bytes(imagecodecs.png_encode(pixels))
        return
    image = Image.fromarray(pixels)
    if labels and picture.palette is not None and suffix in (".png", ".bmp") and image.mode == "L":
        colours = _quantised(picture.palette[:256] / picture.full_range, deep=False)
        if colours.shape[1] < 3:
            colours = colours[:, [0, 0, 0]]
        image.putpalette(colours[:, :3].tobytes())
    image.save(file, quality=95)


def _quantised(fractions: NDArray[Any], deep: bool) -> NDArray[Any]:
    dtype = np.uint16 if deep else np.uint8
    return np.rint(fractions * np.iinfo(dtype).max).astype(dtype)
