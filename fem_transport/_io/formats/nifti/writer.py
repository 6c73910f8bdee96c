"""A picture as NIfTI or MGH. Only a picture that lies in a patient gets an sform."""

from pathlib import Path
from typing import Any

import nibabel
import numpy as np
from nibabel.openers import ImageOpener
from nibabel.spatialimages import HeaderDataError
from numpy.lib import recfunctions
from numpy.typing import NDArray

from fem_transport._errors import InputError
from fem_transport._io.formats.colours import plain_colours
from fem_transport._io.formats.nifti.reader import CHANNELS, COUNTS, LENGTHS, SECONDS
from fem_transport._io.geometry import Geometry
from fem_transport._io.picture import Picture, slabs
from fem_transport._io.units import MILLIMETRES

_KEPT = ("intent_code", "intent_p1", "intent_p2", "intent_p3", "intent_name", "descrip", "aux_file")
_IN_SECONDS = 8


def write(file: Path, picture: Picture, labels: bool) -> None:
    """Write the axes of space in the picture's order, then time, and then the channels."""
    picture = picture if labels else plain_colours(picture)
    mgh = file.suffix.lower() in (".mgh", ".mgz")
    if (picture.has_gaps and not labels) or (picture.rescaled and mgh):
        picture = picture.as_counts()
    old = picture.extras.get("nifti")
    data = _laid_out(picture, old)
    if mgh:
        nibabel.save(_mgh(file, data, picture.geometry), file)
        return
    pair = file.suffix.lower() in (".hdr", ".img")
    image = _nifti(data, picture.geometry, old, pair)
    if data.ndim == 4 and picture.channels > 1 and not data.dtype.names:
        image.header["intent_name"] = CHANNELS
    if picture.full_range != 1 and not labels:
        image.header["descrip"] = f"{COUNTS}{picture.full_range:.0f}"
    image.header.set_slope_inter(picture.slope, picture.intercept)
    if pair:
        image.to_filename(file)
    else:
        _stream(file, image, data)


def _stream(file: Path, image: Any, data: NDArray[Any]) -> None:
    """Write piece by piece, so that the values need not fit in memory."""
    image.update_header()
    dtype = image.get_data_dtype()
    with ImageOpener(str(file), "wb") as stream:
        image.header.write_to(stream)
        stream.write(bytes(image.header.get_data_offset() - stream.tell()))
        for index in np.ndindex(data.T.shape[:-3]):
            volume = data.T[index]
            for part in slabs(volume):
                stream.write(np.asarray(volume[part], dtype).tobytes())


def _nifti(data: NDArray[Any], geometry: Geometry, old: Any, pair: bool) -> Any:
    """Make an image that keeps what still holds of the `old` header."""
    if max(data.shape) > 32767 or isinstance(old, nibabel.Nifti2Header):
        kind: Any = nibabel.Nifti2Pair if pair else nibabel.Nifti2Image
    else:
        kind = nibabel.Nifti1Pair if pair else nibabel.Nifti1Image
    code, unit = next((known for known in LENGTHS.items() if geometry.unit in known), (2, "mm"))
    affine = geometry.affine.copy()
    affine[:3] /= MILLIMETRES[unit]
    image = kind(data, affine if geometry.oriented else None, dtype=data.dtype)
    header = image.header
    if old is not None:
        for key in _KEPT:
            header[key] = old[key]
        header.extensions = old.extensions
        if geometry.oriented:
            image.set_sform(affine, int(old["sform_code"] or old["qform_code"]) or "aligned")
            image.set_qform(affine, int(old["qform_code"]))
    if geometry.oriented or geometry.measured:
        header["pixdim"][1:4] = np.linalg.norm(affine[:3, :3], axis=0)
    clock = _IN_SECONDS
    if old is not None and old["dim"][4] > 1 and int(old["xyzt_units"]) & 56 in SECONDS:
        clock = int(old["xyzt_units"]) & 56
    header["pixdim"][4] = geometry.interval / SECONDS[clock] if geometry.interval else 1
    header["xyzt_units"] = code + clock * bool(geometry.interval)
    return image


def _laid_out(picture: Picture, old: Any) -> NDArray[Any]:
    """Arrange the values as (X, Y, Z[, T][, C]), in a type that NIfTI has."""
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
