"""Read a scan in its file's own type and order of axes."""

import bz2
import gzip
import os
import re
from contextlib import suppress
from dataclasses import replace
from typing import Any

import nibabel
import numpy as np
from nibabel import ecat
from nibabel.arrayproxy import ArrayProxy
from nibabel.filebasedimages import ImageFileError
from nibabel.openers import ImageOpener
from nibabel.spatialimages import HeaderDataError, SpatialImage
from numpy.lib import recfunctions
from numpy.typing import NDArray

from fem_transport._errors import InputError
from fem_transport._io.formats.guards import check_pixels, head
from fem_transport._io.formats.hdf5 import import_h5py
from fem_transport._io.geometry import SPACE, Geometry
from fem_transport._io.large_arrays import detached, read_array
from fem_transport._io.picture import Picture
from fem_transport._io.units import MILLIMETRES, seconds_in
from fem_transport._options.inputs import InputOptions

LENGTHS = {1: "m", 2: "mm", 3: "um"}  # The keys are the header's codes.
CLOCKS = {8: "s", 16: "ms", 24: "us", 32: "Hz", 40: "ppm", 48: "rad/s"}
CHANNELS = "channels"  # This intent name marks a fourth axis that is not time.
# This description records the full range of a picture of unsigned integers.
COUNTS = "fem-transport: counts out of "
_PARTNERS = {"img": "hdr", "hdr": "img", "rec": "par", "par": "rec", "brik": "head", "head": "brik"}
_OPENERS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZ": bz2.open}


def opens(name: str) -> bool:
    """Tell whether nibabel knows a file by its name and its header."""
    try:
        nibabel.load(name)
    except Exception:  # Each of its readers fails in its own way.
        return False
    return True


def read(name: str, options: InputOptions) -> Picture:
    """Read a scan. Of a header and its file of values, either name will do."""
    magic = b"" if _partner(name) else head(name)[:2]
    with _OPENERS.get(magic, open)(name, "rb") as file:
        start = file.read(348)
        file.seek(0)
        if start[344:348] != b"n+1\0" and start[4:8] != b"n+2\0":
            return convert(_load(name), name, options)
        kind = nibabel.Nifti1Image if start[344:347] == b"n+1" else nibabel.Nifti2Image
        image = kind.from_file_map(kind.make_file_map({"image": file}))
        picture = convert(image, name, options)
        while magic in _OPENERS and file.read(2**20):
            pass  # The checksum is at the end.
    return picture


def convert(image: Any, name: str, options: InputOptions) -> Picture:
    """Convert one of nibabel's images, keeping its stored values and their rescaling."""
    nifti, header = isinstance(image, nibabel.Nifti1Pair), image.header
    if not isinstance(image, SpatialImage) or (nifti and 3000 <= header["intent_code"] < 3100):
        raise InputError(f"{name} holds values on a surface, and not on a grid of voxels.")
    check_pixels(name, image.shape)
    proxy: Any = image.dataobj
    stored = type(proxy) is ArrayProxy
    values = _stored(proxy) if stored else detached(np.asarray(proxy))
    while values.ndim > 3 and values.shape[-1] == 1:
        values = values[..., 0]
    fields = values.dtype.names
    axes = "XYZTQQQ"
    if fields:
        values = recfunctions.structured_to_unstructured(values)
        if len(fields) == 4:  # What is transparent has no mass.
            values = np.rint(values[..., :3] * (values[..., 3:] / 255)).astype(np.uint8)
    elif not _has_channels(values.shape, header if nifti else None, options):
        values = values[..., None]
    if isinstance(image, nibabel.Minc1Image) and len(image.shape) == 4:
        axes = "TXYZ"
    picture = Picture(
        values,
        _geometry(image, axes[: values.ndim - 1], name),
        slope=float(proxy.slope) if stored else 1.0,
        intercept=float(proxy.inter) if stored else 0.0,
        rgb=bool(fields),
        extras={"nifti": header if nifti else None},
    )
    top = nifti and re.fullmatch(COUNTS.encode() + rb"([1-9]\d*)", header["descrip"].item())
    counts = values.dtype.kind == "u" and not picture.rescaled
    return replace(picture, full_range=float(top[1])) if top and counts else picture


def _has_channels(shape: tuple[int, ...], header: Any, options: InputOptions) -> bool:
    """Tell whether the last axis holds channels. NIfTI keeps its fifth axis for them."""
    if options.last_axis is not None or header is None:
        return len(shape) > 2 and options.last_axis in ("colour", "channels")
    if header.get_intent()[2] == CHANNELS and len(shape) == 4:
        return True
    return len(shape) == 5 and sum(side > 1 for side in shape[:3]) > 1


def _load(name: str) -> Any:
    if partner := _partner(name):
        stem, suffix = partner
        endings = [
            f(suffix) + z for f in (str.lower, str.upper) for z in ("", ".gz", ".bz2", ".zst")
        ]
        if not any(os.path.exists(f"{stem}.{ending}") for ending in endings):
            raise InputError(f"{name} is half of a pair, and {stem}.{suffix} is not beside it.")
    if name.lower().endswith(".v"):
        return ecat.load(name)
    if head(name).startswith(b"\x89HDF"):
        import_h5py()  # nibabel needs it for MINC 2.
    try:
        return nibabel.load(name)
    except ImageFileError:
        raise ValueError("its header is not known") from None


def _partner(name: str) -> tuple[str, str] | None:
    """Return the stem and the suffix of the other file of a pair."""
    match = re.fullmatch(r"(.*)\.(\w+)", re.sub(r"\.(gz|bz2|zst)$", "", name), re.DOTALL)
    if match is None or (suffix := _PARTNERS.get(match[2].lower())) is None:
        return None
    return match[1], suffix.upper() if match[2].isupper() else suffix


def _stored(proxy: Any) -> NDArray[Any]:
    """Read the values as they are stored, without their rescaling."""
    with ImageOpener(proxy.file_like) as stream:
        stream.seek(proxy.offset)
        return read_array(stream, proxy.shape, proxy.dtype, proxy.order)


def _geometry(image: Any, axes: str, name: str) -> Geometry:
    header, unit = image.header, "mm"
    stated: dict[str, Any] = {}
    if isinstance(image, nibabel.Nifti1Pair):
        code, spaces = (
            int(header["xyzt_units"]),
            (int(header["qform_code"]), int(header["sform_code"])),
        )
        unit, clock, oriented = LENGTHS.get(code & 7, "mm"), CLOCKS.get(code & 56), any(spaces)
        start = float(np.nan_to_num(header["toffset"], posinf=0, neginf=0)) * seconds_in(clock)
        stated = {"time_unit": clock, "start": start, "spaces": spaces if oriented else None}
    elif isinstance(image, nibabel.AnalyzeImage):  # Only SPM's .mat file can orient it.
        mat = image.file_map.get("mat")
        oriented = bool(mat and mat.filename and os.path.exists(mat.filename))
    else:
        oriented = image.affine is not None
        stated["time_unit"] = "ms" if isinstance(image, nibabel.MGHImage) else "s"
    if isinstance(image, nibabel.Minc1Image):
        stated["itk"] = "with its axes in another order"
    zooms = [] if isinstance(image, ecat.EcatImage) else [abs(float(z)) for z in header.get_zooms()]
    if "time_unit" in stated and axes[3:4] == "T" and len(zooms) > 3:
        stated["interval"] = zooms[3] * seconds_in(stated["time_unit"]) or None
    sides = {a: (zoom or 1) * MILLIMETRES[unit] for a, zoom in zip(SPACE, zooms, strict=False)}
    geometry = Geometry.upright(axes, sides, measured=True, unit=unit, **stated)
    if oriented:
        to_mm = np.diag([*[MILLIMETRES[unit]] * 3, 1])
        geometry = replace(geometry, affine=to_mm @ image.affine, oriented=True)
        with suppress(ValueError, HeaderDataError):  # A qform that is not valid is dropped.
            if all(geometry.spaces or [0]) and not np.allclose(header.get_qform(), image.affine):
                to_qform = to_mm @ header.get_qform() @ np.linalg.inv(geometry.affine)
                geometry = replace(
                    geometry, to_qform=to_qform if np.isfinite(to_qform).all() else None
                )
    used = geometry.affine[:3, : len(geometry.space)]
    if not np.isfinite(geometry.affine).all() or np.linalg.matrix_rank(used) < used.shape[1]:
        raise InputError(f"The affine of {name} is singular, so its voxels have no size.")
    return geometry
