"""Choose the module for a picture's format. It loads, with its library, only when it is needed.

Each module has `read(name, options)` and, if it has suffixes here, `write(file, picture, labels)`.
"""

import os
import re
import sys
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from types import ModuleType

import numpy as np

from fem_transport._errors import InputError
from fem_transport._io.formats.guards import DICOM_SIGNATURE, decoding, head, unchanged
from fem_transport._io.picture import Picture
from fem_transport._options.inputs import InputOptions

# These may start with bare values, so only their names tell what they are.
_NAMED = r"\.(hdr|img|mgh|mgz|mnc|par|rec|head|brik|v)(\.gz|\.bz2|\.zst)?$"
# DICOM comes first, as its preamble may imitate another format.
_READ = (
    (DICOM_SIGNATURE, "DICOM", "dicom"),
    (rb"NRRD000", "NRRD", "itk"),
    (rb"(\xef\xbb\xbf)?(\s*+\w+ *=[^\n]*\n)*\s*(ObjectType|NDims) *=", "MetaImage", "itk"),
    (rb"\x93NUMPY", "a NumPy array", "arrays"),
    (rb"II[*+]\0|MM\0[*+]", "TIFF", "tiff"),
    (rb"\x89PNG", "PNG", "bitmaps"),
    (rb"\xff\xd8\xff", "JPEG", "bitmaps"),
    (rb"GIF8", "GIF", "bitmaps"),
    (rb"RIFF....WEBP", "WebP", "bitmaps"),
    (rb"BM", "BMP", "bitmaps"),
    (rb"P[56]\s", "PGM or PPM", "netpbm"),
    (rb"P[1-4f]\s", "PBM, PGM or PPM", "bitmaps"),
    (rb"\x1f\x8b|BZh|\x28\xb5\x2f\xfd|.{344}n[+i]1\0|....n[+i]2\0", "NIfTI", "nifti"),
)
_EXACT = {
    ".npy": "arrays",
    **dict.fromkeys((".nii", ".nii.gz", ".hdr", ".img", ".mgh", ".mgz"), "nifti"),
    **dict.fromkeys((".nrrd", ".nhdr", ".mha", ".mhd"), "itk"),
    **dict.fromkeys((".tif", ".tiff"), "tiff"),
    **dict.fromkeys((".png", ".bmp"), "bitmaps"),
    **dict.fromkeys((".pgm", ".ppm"), "netpbm"),
}
_LOSSY = dict.fromkeys((".jpg", ".jpeg", ".webp", ".gif"), "bitmaps")
# Whoever holds an image of another library has imported it, so the class can be looked up.
_OBJECTS = (
    ("PIL.Image", "Image", "bitmaps"),
    ("nibabel.spatialimages", "SpatialImage", "nifti"),
    ("SimpleITK", "Image", "itk"),
)


def open_picture(source: object, options: InputOptions, unnamed: str = "the image") -> Picture:
    """Read all that a file, a folder of DICOM slices, an array or a library's image holds."""
    if isinstance(source, str | bytes | os.PathLike):
        name = os.fsdecode(source)
        return replace(_read(name, options), name=name)
    for library, kind, module in _OBJECTS:
        if isinstance(source, getattr(sys.modules.get(library), kind, ())):
            with decoding(unnamed, "an image"):
                return replace(_module(module).convert(source, unnamed, options), name=unnamed)
    return replace(_module("arrays").convert(source, unnamed, options), name=unnamed)


def known_suffix(file: Path) -> str | None:
    """Return the ending of a file's name, if it is that of a format that can be written."""
    return next((suffix for suffix in _EXACT | _LOSSY if file.name.lower().endswith(suffix)), None)


def picture_format(file: Path, labels: bool = False) -> str:
    """Return the suffix that decides how `file` is written."""
    allowed = [*_EXACT, *(() if labels else _LOSSY)]
    suffix = known_suffix(file)
    if suffix is None or suffix not in allowed:
        kind = "a label map, which must keep its exact values," if labels else "a picture"
        raise InputError(f"For {kind} -o must end in one of {', '.join(allowed)}: not {file.name}.")
    return suffix


def write_picture(file: Path, picture: Picture, labels: bool = False) -> None:
    """Keep a picture's type, units, channels and geometry, as far as the format has them.

    Values keep the numbers that other programs show: counts stay counts, in any format.
    """
    suffix = picture_format(file, labels)
    if len(picture.shape) == 1 and suffix != ".npy":
        raise InputError("A 1-D signal, or values at a mesh's nodes, can only be written as .npy.")
    picture = picture.as_labels() if labels else picture
    _module((_EXACT | _LOSSY)[suffix]).write(file, picture, labels)


def in_order_for(file: Path, picture: Picture) -> Picture:
    """Reverse the axes of space between NIfTI and ITK's formats, so that x stays the fastest."""
    module, geometry = _EXACT.get(known_suffix(file) or ""), picture.geometry
    letters = "".join(geometry.axes[axis] for axis in geometry.space)
    to_itk = module == "itk" and letters in ("XY", "XYZ")
    from_itk = module == "nifti" and "itk" in picture.extras and letters in ("YX", "ZYX")
    if not (to_itk or from_itk):
        return picture
    order = np.arange(len(geometry.axes) + 1)
    order[geometry.space] = geometry.space[::-1]
    turned = geometry.through(np.eye(len(order))[order])
    turned = replace(turned, axes="".join(geometry.axes[axis] for axis in order[:-1]))
    return replace(picture, values=picture.values.transpose(order), geometry=turned)


def _read(name: str, options: InputOptions) -> Picture:
    kind, module = _recognised(name)
    reader = _module(module)
    with unchanged([name]), decoding(name, kind):
        picture: Picture = reader.read(name, options)
    return picture


def _recognised(name: str) -> tuple[str, str]:
    if os.path.isdir(name):
        return "a folder of DICOM slices", "dicom"
    start = head(name)
    known = next((rest for mark, *rest in _READ if re.match(mark, start, re.DOTALL)), None)
    if re.search(_NAMED, name, re.IGNORECASE) and (not known or _module("nifti").opens(name)):
        return "a scan", "nifti"
    if known is None:
        raise InputError(
            f"{name} cannot be read: its content is not an image in a known format. The formats "
            "are PNG, JPEG, TIFF, BMP, GIF, WebP, PGM, .npy, DICOM, NIfTI, NRRD, MetaImage, "
            "Analyze, MGH, MINC, PAR/REC, AFNI and ECAT."
        )
    return known[0], known[1]


def _module(name: str) -> ModuleType:
    return import_module(f"{__package__}.{name}")
