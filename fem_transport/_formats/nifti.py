"""NIfTI, and the other formats of scans that nibabel knows, in the file's own axis order."""

import bz2
import gzip
import os
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import nibabel
import numpy as np
from nibabel import ecat
from nibabel.arrayproxy import ArrayProxy
from nibabel.filebasedimages import ImageFileError
from nibabel.spatialimages import HeaderDataError, SpatialImage
from numpy.lib import recfunctions
from numpy.typing import NDArray

from fem_transport._domain.geometry import MILLIMETRES, SPACE, Geometry
from fem_transport._errors import InputError
from fem_transport._formats.colours import plain_colours
from fem_transport._formats.guards import check_pixels, head, room
from fem_transport._formats.hdf5 import import_h5py
from fem_transport._formats.picture import Picture
from fem_transport._model.input_options import InputOptions

_LENGTHS = {1: "m", 2: "mm", 3: "um"}  # by the header's codes
_SECONDS = {8: 1, 16: 1e-3, 24: 1e-6}
_CHANNELS = "channels"  # our name for a fourth axis that is not time
_PARTNERS = {"img": "hdr", "hdr": "img", "rec": "par", "par": "rec", "brik": "head", "head": "brik"}
_OPENERS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZ": bz2.open}
_KEPT = ("intent_code", "intent_p1", "intent_p2", "intent_p3", "intent_name", "descrip", "aux_file")


def opens(name: str) -> bool:
    """Whether nibabel knows a file by its name and its header."""
    try:
        nibabel.load(name)
    except Exception:  # each of its readers fails in its own way
        return False
    return True


def read(name: str, options: InputOptions) -> Picture:
    """A file, compressed or not. Either name of a header and its values will do."""
    magic = b"" if _partner(name) else head(name)[:2]
    with _OPENERS.get(magic, open)(name, "rb") as file:
        start = file.read(348)
        file.seek(0)
        if start[344:348] != b"n+1\0" and start[4:8] != b"n+2\0":
            return convert(_load(name), name, options)
        kind = nibabel.Nifti1Image if start[344:347] == b"n+1" else nibabel.Nifti2Image
        image = kind.from_stream(file)
        picture = convert(image, name, options)
        while magic in _OPENERS and file.read(2**20):
            pass  # the checksum is at the end
    return picture


def convert(image: Any, name: str, options: InputOptions) -> Picture:
    """One of nibabel's images, with its stored values and their rescaling."""
    nifti, header = isinstance(image, nibabel.Nifti1Pair), image.header
    if not isinstance(image, SpatialImage) or (nifti and 3000 <= header["intent_code"] < 3100):
        raise InputError(f"{name} holds values on a surface, and not on a grid of voxels.")
    check_pixels(name, image.shape)
    proxy: Any = image.dataobj
    stored = type(proxy) is ArrayProxy
    values = _stored(proxy) if stored else np.asarray(proxy)
    while values.ndim > 3 and values.shape[-1] == 1:
        values = values[..., 0]
    fields = values.dtype.names
    named = nifti and header.get_intent()[2] == _CHANNELS
    axes = "XYZTQQQ"
    if fields:
        values = recfunctions.structured_to_unstructured(values)
        if len(fields) == 4:  # what is transparent has no mass
            values = np.rint(values[..., :3] * (values[..., 3:] / 255)).astype(np.uint8)
    elif values.ndim < 3 or not (
        options.last_axis in ("colour", "channels")
        or (options.last_axis is None and nifti and values.ndim == (4 if named else 5))
    ):
        values = values[..., None]
    if isinstance(image, nibabel.Minc1Image) and len(image.shape) == 4:
        axes = "TXYZ"
    return Picture(
        values,
        _geometry(image, axes[: values.ndim - 1], name),
        slope=float(proxy.slope) if stored else 1.0,
        intercept=float(proxy.inter) if stored else 0.0,
        rgb=bool(fields),
        extras={"nifti": header} if nifti else {},
    )


def write(file: Path, picture: Picture, labels: bool) -> None:
    """The axes of space in the picture's order, then time, then channels."""
    picture = picture if labels else plain_colours(picture)
    mgh = file.suffix.lower() in (".mgh", ".mgz")
    scaled = not labels and (picture.rescaled or picture.full_range != 1)
    if (picture.missing is not None and not labels) or (scaled and mgh):
        picture, scaled = picture.as_floats(), False
    old = picture.extras.get("nifti")
    data = _laid_out(picture, old)
    geometry = picture.geometry
    if mgh:
        nibabel.save(_mgh(file, data, geometry), file)
        return
    wide = max(data.shape) > 32767 or isinstance(old, nibabel.Nifti2Header)
    kind = nibabel.Nifti2Image if wide else nibabel.Nifti1Image
    code, unit = next((pair for pair in _LENGTHS.items() if geometry.unit in pair), (2, "mm"))
    affine = geometry.affine / np.array([MILLIMETRES[unit]] * 3 + [1])[:, None]
    image = kind(data, affine if geometry.oriented else None, dtype=data.dtype)
    header = image.header
    if old is not None:
        for key in _KEPT:
            header[key] = old[key]
        header.extensions = old.extensions
        if geometry.oriented:
            image.set_sform(affine, int(old["sform_code"] or old["qform_code"]) or "aligned")
    if data.ndim == 4 and picture.channels > 1 and not data.dtype.names:
        header["intent_name"] = _CHANNELS
    if geometry.oriented or geometry.measured:
        header["pixdim"][1:4] = np.linalg.norm(affine[:3, :3], axis=0)
    header["pixdim"][4] = geometry.interval or 1
    header["xyzt_units"] = code + 8 * bool(geometry.interval)
    if scaled:
        header.set_slope_inter(*np.array([picture.slope, picture.intercept]) / picture.full_range)
    nibabel.save(image, file)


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
        import_h5py()  # for MINC 2
    try:
        return nibabel.load(name)
    except ImageFileError:
        raise ValueError("its header is not known") from None


def _partner(name: str) -> tuple[str, str] | None:
    """The stem and the suffix of the other file of a pair."""
    match = re.fullmatch(r"(.*)\.(\w+)", re.sub(r"\.(gz|bz2|zst)$", "", name), re.DOTALL)
    if match is None or (suffix := _PARTNERS.get(match[2].lower())) is None:
        return None
    return match[1], suffix.upper() if match[2].isupper() else suffix


def _stored(proxy: Any) -> NDArray[Any]:
    """A series is unpacked volume by volume, so that a long one can wait on disk."""
    if len(proxy.shape) < 4 or not isinstance(proxy.file_like, gzip.GzipFile | bz2.BZ2File):
        return np.asarray(proxy.get_unscaled())
    unscaled = ArrayProxy(proxy.file_like, (proxy.shape, proxy.dtype, proxy.offset))
    values = room(proxy.shape[::-1], proxy.dtype).T
    for index in range(proxy.shape[-1]):
        values[..., index] = unscaled[..., index]
    return values


def _geometry(image: Any, axes: str, name: str) -> Geometry:
    header, unit, seconds = image.header, "mm", None
    if isinstance(image, nibabel.Nifti1Pair):
        oriented = bool(header["sform_code"] or header["qform_code"])
        code = int(header["xyzt_units"])
        unit, seconds = _LENGTHS.get(code & 7, "mm"), _SECONDS.get(code & 56)
    elif isinstance(image, nibabel.AnalyzeImage):  # only SPM's .mat file can orient it
        mat = image.file_map.get("mat")
        oriented = bool(mat and mat.filename and os.path.exists(mat.filename))
    else:
        oriented = image.affine is not None
        seconds = 1e-3 if isinstance(image, nibabel.MGHImage) else 1
    zooms = [abs(float(zoom)) for zoom in header.get_zooms()]
    interval = zooms[3] * seconds if seconds and axes[3:4] == "T" and len(zooms) > 3 else None
    sides = {a: (zoom or 1) * MILLIMETRES[unit] for a, zoom in zip(SPACE, zooms, strict=False)}
    geometry = Geometry.upright(axes, sides, measured=True, unit=unit, interval=interval or None)
    if oriented:
        affine = np.array(image.affine, dtype=float)
        affine[:3] *= MILLIMETRES[unit]
        geometry = replace(geometry, affine=affine, oriented=True)
    used = geometry.affine[:3, : len(geometry.space)]
    if not np.isfinite(geometry.affine).all() or np.linalg.matrix_rank(used) < used.shape[1]:
        raise InputError(f"The affine of {name} is singular, so its voxels have no size.")
    return geometry


def _laid_out(picture: Picture, old: Any) -> NDArray[Any]:
    """The values (X, Y, Z[, T][, C]), in a type that NIfTI has."""
    space, values = picture.geometry.space, picture.values
    values = np.moveaxis(values, space, range(len(space)))
    values = np.expand_dims(values, tuple(range(len(space), 3)))
    if values.dtype.kind == "b" or values.dtype == np.float16:
        values = values.astype(np.uint8 if values.dtype.kind == "b" else np.float32)
    if picture.channels == 1:
        return values[..., 0]
    if old is not None and picture.rgb and values.dtype == np.uint8:
        return recfunctions.unstructured_to_structured(values, names=list("RGB"))
    vectors = old is not None and old["dim"][0] == 5 and values.ndim == 4
    return values[:, :, :, None] if vectors else values


def _mgh(file: Path, data: NDArray[Any], geometry: Geometry) -> Any:
    if data.dtype.str[1:] not in ("u1", "u2", "i2", "i4"):
        whole = data.dtype.kind in "iu" and abs(data).max() < 2**31
        data = data.astype(np.int32 if whole else np.float32)
    try:
        image = nibabel.MGHImage(data, geometry.affine)
    except (ValueError, HeaderDataError):
        raise InputError(f"A {file.suffix} file cannot hold so many axes. Write .nii.gz.") from None
    image.header["tr"] = 1000 * (geometry.interval or 0)
    return image
