"""Read and write PNG, JPEG, GIF, BMP and WebP files, and convert Pillow's images."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import imagecodecs
import numpy as np
from numpy.typing import NDArray
from PIL import Image

from fem_transport._errors import InputError
from fem_transport._io.formats.colours import plain_colours
from fem_transport._io.formats.flat import check_flat, pixels_of
from fem_transport._io.formats.guards import MOST_PIXELS, check_pixels
from fem_transport._io.geometry import Geometry
from fem_transport._io.picture import Picture, full_range, upright
from fem_transport._io.units import MILLIMETRES
from fem_transport._options.inputs import InputOptions

_ORIENTATION = 0x0112
_DENSITY_UNITS = {1: "inch", 2: "cm"}  # These are JPEG's codes.
_PLAINER_MODES = {"PA": "RGBA", "La": "LA", "RGBa": "RGBA"} | dict.fromkeys(
    ("RGBX", "YCbCr", "HSV", "LAB"), "RGB"
)


def read(name: str, options: InputOptions) -> Picture:
    """Read the first frame of a file that Pillow opens."""
    with _open(name) as image:
        check_pixels(name, image.size[::-1])
        image.verify()
    with _open(name) as image:
        picture = convert(image, name, options)
        # A camera's JPEG often carries a preview as a second frame.
        if (frames := getattr(image, "n_frames", 1)) > 1 and image.format != "MPO":
            image.seek(frames - 1)
            image.load()  # This fails if the file is cut off.
            return replace(picture, notes=(f"{name} has {frames} frames. Only the first is used.",))
    return picture


def convert(image: Image.Image, name: str, options: InputOptions) -> Picture:
    """Convert the current frame of an image, in any mode."""
    values, palette = np.atleast_3d(_pixels(image)), _palette(image)
    colours = values if palette is None else palette
    ink = image.mode == "CMYK"
    kept = ("dpi",) if ink else ("dpi", "icc_profile")
    picture = Picture(
        values,
        _geometry(image),
        full_range=full_range(colours.dtype),
        rgb=colours.shape[-1] > 2,
        palette=palette,
        alpha="straight" if colours.shape[-1] in (2, 4) and not ink else None,
        ink=ink,
        extras={"bitmap": {key: image.info[key] for key in kept if image.info.get(key)}},
    )
    return upright(picture, image.getexif().get(_ORIENTATION))


def write(file: Path, picture: Picture, labels: bool) -> None:
    """Write a flat picture. A label map keeps its palette, and only PNG has 16 bits."""
    suffix = file.suffix.lower()
    picture = picture if labels else plain_colours(picture)
    check_flat(file, picture, opacity=suffix in (".png", ".webp"))
    pixels = pixels_of(file, picture, labels, deep=suffix == ".png")
    if pixels.dtype == np.uint16 and picture.channels > 1:  # Pillow has no 16-bit colour.
        file.write_bytes(imagecodecs.png_encode(np.ascontiguousarray(pixels)))
        return
    pixels = picture.values if picture.values.dtype == bool and labels else pixels
    image = Image.fromarray(pixels[..., 0] if picture.channels == 1 else pixels)
    if picture.palette is not None and image.mode == "L":
        colours = np.rint(picture.palette[:256] * (255 / picture.full_range)).astype(np.uint8)
        image.putpalette(colours.tobytes(), "RGBA" if colours.shape[1] == 4 else "RGB")
    image.save(file, quality=95, **picture.extras.get("bitmap", {}))


def _open(name: str) -> Image.Image:
    try:
        return Image.open(name)
    except Image.DecompressionBombError:
        raise InputError(
            f"{name} is too large: it has more pixels than the limit of {MOST_PIXELS:,}. Reduce "
            "or crop it first."
        ) from None


def _pixels(image: Any) -> NDArray[Any]:
    undecoded = image.format == "PNG" and image.tile and image.fp and image.tell() == 0
    if undecoded and image.mode not in ("P", "1"):  # Pillow would cut 16-bit colour to 8 bits.
        image.fp.seek(0)
        return np.asarray(imagecodecs.png_decode(image.fp.read()))
    if image.mode in _PLAINER_MODES:
        return np.asarray(image.convert(_PLAINER_MODES[image.mode]))
    clear = image.info.get("transparency")
    if clear is not None and image.mode in ("1", "L", "RGB"):
        return np.asarray(image.convert("RGBA" if image.mode == "RGB" else "LA"))
    # Pillow widens the 16-bit grey of a PGM file to signed 32-bit integers.
    values = np.asarray(image, np.uint16 if (image.mode, image.format) == ("I", "PPM") else None)
    if clear is not None and image.mode.startswith("I;16"):
        return np.dstack([values, (values != clear) * np.uint16(65535)])
    return values


def _palette(image: Image.Image) -> NDArray[np.uint8] | None:
    """Return the colours of all 256 indices, with their opacity if the file gives any."""
    if image.mode != "P":
        return None
    indices = image.resize((256, 1))  # This keeps the palette and the transparency.
    indices.frombytes(bytes(range(256)))
    return np.asarray(indices.convert("RGBA" if image.has_transparency_data else "RGB"))[0]


def _geometry(image: Image.Image) -> Geometry:
    """Take a JPEG's printing density for the size of its pixels, as ITK does."""
    unit = _DENSITY_UNITS.get(image.info.get("jfif_unit", 0))
    if unit is None or not all(density := image.info["jfif_density"]):
        return Geometry.of_array(2)
    across, down = (MILLIMETRES[unit] / dots for dots in density)
    return Geometry.upright("YX", {"X": across, "Y": down}, unit=unit)
