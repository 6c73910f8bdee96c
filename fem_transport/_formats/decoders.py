"""One decoder a format, chosen by a file's content. Each imports its library when it runs."""

import os
import re

from fem_transport._errors import InputError
from fem_transport._formats import arrays, bitmaps, dicom, nifti, tiff
from fem_transport._formats.guards import decoding, head
from fem_transport._formats.picture import Picture
from fem_transport._model.input_options import InputOptions

# DICOM comes first, as its preamble may imitate another format.
_FORMATS = (
    (dicom.SIGNATURE, "DICOM", dicom.read_file),
    (rb"\x93NUMPY", "a NumPy array", arrays.read),
    (rb"II[*+]\0|MM\0[*+]", "TIFF", tiff.read),
    (rb"\x89PNG", "PNG", bitmaps.read),
    (rb"\xff\xd8\xff", "JPEG", bitmaps.read),
    (rb"GIF8", "GIF", bitmaps.read),
    (rb"RIFF....WEBP", "WebP", bitmaps.read),
    (rb"BM", "BMP", bitmaps.read),
    (rb"P[56]\s", "PGM or PPM", bitmaps.read_netpbm),
    (rb"P[1-4f]\s", "PBM, PGM or PPM", bitmaps.read),
    (rb"\x1f\x8b|.{344}n[+i]1\0|....n[+i]2\0", "NIfTI", nifti.read),
)


def decode(name: str, options: InputOptions) -> Picture:
    """What a file or a folder of DICOM slices holds."""
    if os.path.isdir(name):
        with decoding(name, "a folder of DICOM slices"):
            return dicom.read_folder(name)
    start = head(name)
    for signature, kind, read in _FORMATS:
        if re.match(signature, start, re.DOTALL):
            with decoding(name, kind):
                return read(name, options)
    raise InputError(
        f"{name} cannot be read: its content is not an image in a known format. The formats are "
        "PNG, JPEG, TIFF, BMP, GIF, WebP, PGM, .npy, NIfTI and DICOM."
    )
