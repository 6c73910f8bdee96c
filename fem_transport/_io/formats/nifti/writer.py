"""Write a picture as NIfTI or MGH. It gets an sform only if it has a place in a patient."""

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
from fem_transport._io.formats.itk_field import LONGEST_NIFTI_1
from fem_transport._io.formats.nifti.reader import CHANNELS, CLOCKS, COUNTS, LENGTHS
from fem_transport._io.geometry import ALIGNED, Geometry
from fem_transport._io.picture import Picture, slabs
from fem_transport._io.units import MILLIMETRES, seconds_in, time_unit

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
    if max(data.shape) > LONGEST_NIFTI_1 or isinstance(old, nibabel.Nifti2Header):
        kind: Any = nibabel.Nifti2Pair if pair else nibabel.Nifti2Image
    else:
        kind = nibabel.Nifti1Pair if pair else nibabel.Nifti1Image
    image = kind(data, None, dtype=data.dtype)
    header = image.header
    if old is not None:
        for key in _KEPT:
            header[key] = old[key]
        header.extensions = old.extensions
    header["xyzt_units"] = _put_space(header, geometry, old) + _put_time(header, geometry, old)
    return image


def _put_space(header: Any, geometry: Geometry, old: Any) -> int:
    """Put the voxel's size, the qform and the sform into a header, and return their unit's code."""
    size = MILLIMETRES[geometry.unit or "mm"]
    code = 3 if size <= 1e-3 else 1 if size >= 1e3 else 2  # This is the nearest of NIfTI's units.
    from_mm = np.diag([*[1 / MILLIMETRES[LENGTHS[code]]] * 3, 1])
    affine = from_mm @ geometry.affine
    if geometry.oriented or geometry.measured:
        header["pixdim"][1:4] = np.linalg.norm(affine[:3, :3], axis=0)
    if geometry.oriented:
        earlier = (0, 0) if old is None else (int(old["qform_code"]), int(old["sform_code"]))
        qform_code, sform_code = geometry.spaces or (earlier if any(earlier) else (0, ALIGNED))
        to_qform = np.eye(4) if geometry.to_qform is None else geometry.to_qform
        qform = from_mm @ to_qform @ geometry.affine
        header.set_qform(qform, qform_code)
        if (
            abs(header.get_qform() - qform).max()
            > 1e-3 * header["pixdim"][1:4].max() + 1e-6 * abs(qform).max()
        ):
            # A qform cannot hold skewed axes, such as those of a tilted gantry.
            header["qform_code"], sform_code = 0, sform_code or qform_code
        if sform_code:
            header.set_sform(affine, sform_code)
    return 0 if code == 2 and old is not None and not int(old["xyzt_units"]) & 7 else code


def _put_time(header: Any, geometry: Geometry, old: Any) -> int:
    """Put the first time and the interval into a header, and return the code of their unit."""
    word = time_unit(geometry.time_unit) or geometry.time_unit
    code = next((code for code, clock in CLOCKS.items() if clock == word), 0)
    unstated = word is None and old is not None and old["dim"][4] > 1
    if not code and not unstated and (geometry.interval or geometry.start):
        code = _IN_SECONDS
    seconds = seconds_in(CLOCKS.get(code))
    header["pixdim"][4] = geometry.interval / seconds if geometry.interval else 1
    header["toffset"] = geometry.start / seconds
    # Without an interval, a unit would make the frames seem one such unit apart.
    return 0 if "T" in geometry.axes and not geometry.interval else code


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
