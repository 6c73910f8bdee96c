"""Read and write binary PGM and PPM files. Their white may be any number, which Pillow rounds."""

import re
from pathlib import Path

from fem_transport._io.formats.colours import plain_colours
from fem_transport._io.formats.flat import check_flat, pixels_of
from fem_transport._io.formats.guards import check_pixels, head
from fem_transport._io.geometry import Geometry
from fem_transport._io.large_arrays import read_array
from fem_transport._io.picture import Picture
from fem_transport._options.inputs import InputOptions

_HEADER = rb"P([56])" + 3 * rb"(?:\s|#[^\r\n]*+)++(\d+)" + rb"\s"


def read(name: str, options: InputOptions) -> Picture:
    """Read the first picture of a file."""
    header = re.match(_HEADER, head(name, 65536))
    if header is None or not 0 < int(header[4]) < 65536:
        raise ValueError("the header is not valid")
    kind, columns, rows, white = map(int, header.groups())
    channels = 1 if kind == 5 else 3
    check_pixels(name, (rows, columns))
    with open(name, "rb") as stream:
        stream.seek(header.end())
        values = read_array(stream, (rows, columns, channels), _type(white), "C")
    valid = None if white in (255, 65535) else (0, white)
    return Picture(values, Geometry.of_array(2), full_range=white, valid=valid, rgb=kind == 6)


def write(file: Path, picture: Picture, labels: bool) -> None:
    """Write a flat picture. Integers keep the value that means white."""
    picture = picture if labels else plain_colours(picture)
    check_flat(file, picture, opacity=False)
    if picture.values.dtype.kind == "u" and 1 < picture.full_range < 65536:
        pixels, white = picture.values, int(picture.full_range)
    else:
        pixels = pixels_of(file, picture, labels, deep=True)
        white = 255 if pixels.itemsize == 1 else 65535
    rows, columns, channels = pixels.shape
    header = f"P{5 if channels == 1 else 6}\n{columns} {rows}\n{white}\n"
    file.write_bytes(header.encode() + pixels.astype(_type(white)).tobytes())


def _type(white: int) -> str:
    return "u1" if white < 256 else ">u2"
