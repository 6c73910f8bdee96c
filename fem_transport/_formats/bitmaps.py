"""PNG, JPEG, GIF, BMP, WebP and the Netpbm formats."""

import re
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from fem_transport._errors import InputError
from fem_transport._formats.guards import MOST_PIXELS, check_pixels
from fem_transport._formats.picture import Picture, full_range, upright
from fem_transport._model.input_options import InputOptions

if TYPE_CHECKING:
    from PIL.Image import Image

_ORIENTATION = 0x0112
_NETPBM_HEADER = rb"P([56])" + 3 * rb"(?:\s|#[^\r\n]*+)++(\d+)" + rb"\s"


def read(name: str, options: InputOptions) -> Picture:
    """The first frame of a file that Pillow opens."""
    with _open(name) as image:
        check_pixels(name, image.size[::-1], len(image.getbands()))
        image.verify()
    with _open(name) as image:
        palette = _palette(image)
        values = np.atleast_3d(_pixels(image, name))
        values = upright(values, image.getexif().get(_ORIENTATION))
        ink = image.mode == "CMYK"
        notes: tuple[str, ...] = ()
        # A camera's JPEG often carries a preview as a second frame.
        if (frames := getattr(image, "n_frames", 1)) > 1 and image.format != "MPO":
            notes = (f"{name} has {frames} frames. Only the first is used.",)
            image.seek(frames - 1)
            image.load()  # fails if the file is cut off
    colours = values if palette is None else palette
    return Picture(
        values,
        notes=notes,
        full_range=full_range(colours.dtype),
        palette=palette,
        alpha="straight" if colours.shape[-1] in (2, 4) and not ink else None,
        ink=ink,
    )


def read_netpbm(name: str, options: InputOptions) -> Picture:
    """A binary PGM or PPM file, which Pillow would round to another depth."""
    with open(name, "rb") as file:
        header = re.match(_NETPBM_HEADER, file.read(65536))
    if header is None or not 0 < int(header[4]) < 65536:
        raise ValueError("the header is not valid")
    kind, columns, rows, white = map(int, header.groups())
    channels = 1 if kind == 5 else 3
    check_pixels(name, (rows, columns), channels)
    dtype = np.dtype("u1" if white < 256 else ">u2")
    values = np.memmap(name, dtype, "r", header.end(), (rows, columns, channels))
    return Picture(np.asarray(values), full_range=white)


def _open(name: str) -> "Image":
    from PIL import Image

    try:
        return Image.open(name)
    except Image.DecompressionBombError:
        raise InputError(
            f"{name} is too large: it has more pixels than the limit of {MOST_PIXELS:,}. Reduce "
            "or crop it first."
        ) from None


def _pixels(image: "Image", name: str) -> NDArray[Any]:
    if image.format == "PNG" and image.mode not in ("P", "1"):
        import imagecodecs  # Pillow would cut 16-bit colour to 8 bits

        return np.asarray(imagecodecs.png_decode(Path(name).read_bytes()))
    if image.mode in ("1", "L") and "transparency" in image.info:
        return np.asarray(image.convert("LA"))
    # Pillow widens 16-bit grey to signed 32-bit integers.
    return np.asarray(image, np.uint16 if image.mode == "I" else None)


def _palette(image: "Image") -> NDArray[np.uint8] | None:
    """The colours of all 256 indices, with their opacity if the file gives any."""
    if image.mode != "P":
        return None
    indices = image.resize((256, 1))  # keeps the palette and the transparency
    indices.frombytes(bytes(range(256)))
    return np.asarray(indices.convert("RGBA" if image.has_transparency_data else "RGB"))[0]
