"""Read the values of a DICOM series. The axes are time, slice, row and column, where present."""

import os
from dataclasses import replace
from itertools import groupby
from pathlib import Path
from typing import Any

import imagecodecs
import numpy as np
import pydicom
from numpy.typing import NDArray
from pydicom import encaps, pixels, uid

from fem_transport._errors import InputError
from fem_transport._io.formats.colours import rgb_of_ybr
from fem_transport._io.formats.dicom.layout import DicomFrame, arrange
from fem_transport._io.formats.guards import check_pixels, decoding, is_dicom
from fem_transport._io.large_arrays import large_array, release
from fem_transport._io.picture import Picture, within
from fem_transport._options.inputs import InputOptions

_DEEP_JPEG = (uid.JPEGExtended12Bit, uid.JPEGLossless, uid.JPEGLosslessSV1)
_PADDING = (
    ("PixelPaddingValue", "PixelPaddingRangeLimit"),
    ("FloatPixelPaddingValue", "FloatPixelPaddingRangeLimit"),
    ("DoubleFloatPixelPaddingValue", "DoubleFloatPixelPaddingRangeLimit"),
)


def read(name: str, options: InputOptions) -> Picture:
    """Read a file's frames, or a folder's one series, whatever its files are called."""
    if os.path.isdir(name):
        headers = _series(name)
    else:
        headers = {name: _dataset(name, stop_before_pixels=True)}
    first = next(iter(headers.values()))
    if "Rows" not in first:
        raise ValueError("it holds no image")
    check_pixels(name, (sum(map(_frame_count, headers.values())), first.Rows, first.Columns))
    files = sorted(headers, key=lambda file: int(headers[file].get("InstanceNumber") or 0))
    frames = [DicomFrame(f, headers[f], i) for f in files for i in range(_frame_count(headers[f]))]
    frames, shape, geometry = arrange(name, frames)
    if len(files) == 1 and any(frame.number != index for index, frame in enumerate(frames)):
        geometry = replace(geometry, itk="in the order of its frames, and not of their places")
    values = _stored(frames)
    picture = Picture(values, geometry, rgb=values.shape[-1] == 3)
    if not picture.rgb:
        picture = _rescaled(_ranged(picture, first), frames)
    picture = replace(picture, values=picture.values.reshape(*shape, *values.shape[1:]))
    depth = geometry.axes.index("Z")
    return picture.plane(depth, 0) if shape[depth] == 1 else picture


def _series(name: str) -> dict[str, Any]:
    """Read the headers of a folder's slices, by file."""
    headers = {}
    for path in sorted(Path(name).iterdir()):
        if not path.is_file() or path.name.startswith("."):
            continue
        if is_dicom(path):
            with decoding(str(path), "DICOM"):
                header = _dataset(str(path), stop_before_pixels=True)
                stored_class = header.file_meta.get("MediaStorageSOPClassUID")
                if "Rows" in header:
                    headers[str(path)] = header
                elif not stored_class or "Image Storage" in stored_class.name:
                    raise ValueError("it holds no image")
        elif path.suffix.lower() == ".dcm":
            raise InputError(f"{path} cannot be read as DICOM: it is cut off or damaged.")
    if not headers:
        raise InputError(f"{name} is a folder with no DICOM slices in it. Name an image file.")
    series = {(h.get("SeriesInstanceUID"), h.Rows, h.Columns) for h in headers.values()}
    if len(series) > 1:
        raise InputError(
            f"{name} holds {len(series)} DICOM series, or slices of different size. Put the "
            "slices of one series in a folder of their own."
        )
    return headers


def _dataset(name: str, *, stop_before_pixels: bool = False) -> Any:
    dataset = pydicom.dcmread(name, stop_before_pixels=stop_before_pixels, force=True)
    if "TransferSyntaxUID" not in dataset.file_meta:
        implicit, _ = dataset.original_encoding
        dataset.file_meta.TransferSyntaxUID = (
            uid.ImplicitVRLittleEndian if implicit else uid.ExplicitVRLittleEndian
        )
    return dataset


def _frame_count(dataset: Any) -> int:
    return int(dataset.get("NumberOfFrames") or 1)


def _stored(frames: list[DicomFrame]) -> NDArray[Any]:
    """Decode each file once, and return the values (frames, rows, columns, C)."""
    values = None
    places = sorted(range(len(frames)), key=lambda place: frames[place].file)
    for file, own in groupby(places, key=lambda place: frames[place].file):
        with decoding(file, "DICOM"):
            decoded = _decoded(_dataset(file))
        if values is None:
            values = large_array((len(frames), *decoded.shape[1:]), decoded.dtype)
        values = values.astype(np.result_type(values, decoded), copy=False)
        for place in own:
            values[place] = decoded[frames[place].number]
        release(values)
    assert values is not None
    return values


def _decoded(dataset: Any) -> NDArray[Any]:
    count, syntax = _frame_count(dataset), dataset.file_meta.TransferSyntaxUID
    colours = dataset.get("PhotometricInterpretation", "")
    if syntax in (*_DEEP_JPEG, *uid.JPEGLSTransferSyntaxes):  # pydicom would need more packages.
        encoded = encaps.generate_frames(dataset.PixelData, number_of_frames=count)
        stored = np.stack([_unpacked(frame, dataset) for frame in encoded])
        if dataset.PixelRepresentation:
            unused = 8 * stored.itemsize - dataset.BitsStored
            stored = (stored << unused).view(f"i{stored.itemsize}") >> unused
        ybr = colours.startswith("YBR_FULL")
    else:
        ybr = colours.startswith("YBR_FULL") and dataset.BitsAllocated > 8
        stored = pixels.pixel_array(dataset, raw=ybr)  # It converts only 8-bit colours.
    if ybr:
        stored = rgb_of_ybr(stored, dataset.BitsStored)
    if colours == "PALETTE COLOR":
        stored = pixels.apply_color_lut(stored, dataset)[..., :3]
    return stored.reshape(count, dataset.Rows, dataset.Columns, -1)


def _unpacked(frame: bytes, dataset: Any) -> NDArray[Any]:
    """Decode one compressed frame, and leave its samples in their colour space."""
    colour = dataset.get("SamplesPerPixel", 1) == 3
    if dataset.file_meta.TransferSyntaxUID in _DEEP_JPEG:
        space = "RGB" if colour else None
        return np.asarray(imagecodecs.jpeg8_decode(frame, colorspace=space, outcolorspace=space))
    values = np.asarray(imagecodecs.jpegls_decode(frame))
    planar = colour and values.shape[:2] != (dataset.Rows, dataset.Columns)
    return np.moveaxis(values, 0, -1) if planar else values


def _ranged(picture: Picture, dataset: Any) -> Picture:
    """Add the valid range and the padding value, and make larger values the brighter ones."""
    values = picture.values
    for keys in _PADDING:
        ends = [_number(dataset[k].value, values.dtype) for k in keys if dataset.get(k) is not None]
        if ends:
            picture = replace(picture, missing=(min(ends), max(ends)))
    if values.dtype.kind == "f":
        top, bottom = -np.inf, -np.inf
    else:
        top = 2 ** (dataset.BitsStored - dataset.PixelRepresentation) - 1
        bottom = -(top + 1) * dataset.PixelRepresentation
    if dataset.get("PhotometricInterpretation") == "MONOCHROME1":
        largest = values.max(where=~picture.gaps(values), initial=values.min()).item()
        # Data that fill little of their bits would otherwise become a uniform white.
        black = top if largest <= top < 2 * largest else largest
        signed = values.dtype.kind == "i" or values.max() > black
        values = black - values.astype(np.result_type(values, np.int32) if signed else values.dtype)
        missing = picture.missing and (black - picture.missing[1], black - picture.missing[0])
        picture = replace(picture, values=values, missing=missing)
    return replace(picture, valid=within((bottom, top), values))


def _number(value: Any, dtype: np.dtype[Any]) -> float:
    """Convert a padding value to the pixels' type, since some files leave its sign open."""
    if dtype.kind == "f":
        return float(value)
    number = int.from_bytes(value, "little") if isinstance(value, bytes) else int(value)
    return np.array(number).astype(dtype).item()  # type: ignore[no-any-return]


def _rescaled(picture: Picture, frames: list[DicomFrame]) -> Picture:
    """Add the rescaling to the modality's units. Frames that differ in it become floats."""
    dataset = frames[0].dataset
    slopes, intercepts = np.array([frame.rescale for frame in frames]).T
    if dataset.get("ModalityLUTSequence"):
        values = np.asarray(pixels.apply_modality_lut(picture.values.astype(np.int64), dataset))
    elif np.ptp(slopes) or np.ptp(intercepts):
        values = large_array(picture.values.shape, float)
        np.multiply(picture.values, slopes[:, None, None, None], out=values)
        values += intercepts[:, None, None, None]
    else:
        return replace(picture, slope=float(slopes[0]), intercept=float(intercepts[0]))
    converted = replace(picture, values=values, valid=None)
    return converted.masked(picture.gaps(picture.values)) if picture.missing else converted
