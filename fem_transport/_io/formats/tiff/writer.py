"""Write a picture as TIFF. One that came from a TIFF keeps its flavour and its order of axes."""

import math
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np
import tifffile
from numpy.typing import NDArray

from fem_transport._errors import InputError
from fem_transport._io.formats.colours import plain_colours, without_palette
from fem_transport._io.formats.tiff import codes, imagej, ome, plain
from fem_transport._io.geometry import Geometry
from fem_transport._io.large_arrays import release
from fem_transport._io.picture import Picture, full_range

_LARGEST_CLASSIC = 2**32 - 2**25  # More bytes of pixels than this need BigTIFF.


def write(file: Path, picture: Picture, labels: bool) -> None:
    """Write page by page, so that the values need not fit in memory."""
    picture = _storable(_without_thin_axis(picture), labels)
    is_ome = file.name.lower().endswith((".ome.tif", ".ome.tiff"))
    picture = _for_ome(picture, file) if is_ome else picture
    axes = _letters(picture)
    order = picture.extras.get("tiff", {}).get("axes", "")
    if sorted(order) != sorted(axes):
        order = "".join(sorted(axes, key="QTZCYXS".index))
    flavour = ome if is_ome else _flavour(picture, order)
    stated = flavour.settings(picture, axes, order)
    order = stated["metadata"]["axes"]
    settings = {"ome": False} | _encoding(picture, order) | stated
    settings["extratags"] = _range_tags(picture) + stated.get("extratags", [])
    values = picture.array.transpose(sorted(range(len(axes)), key=lambda i: order.index(axes[i])))
    dtype = values.dtype.newbyteorder("=")
    pages = _pages(values, dtype, 3 if "S" in order else 2)
    big = values.nbytes > _LARGEST_CLASSIC and flavour is not imagej
    tifffile.imwrite(file, pages, shape=values.shape, dtype=dtype, bigtiff=big, **settings)


def _without_thin_axis(picture: Picture) -> Picture:
    """Flatten a volume of one plane, as NIfTI stores a picture, or its rows would become pages."""
    space = picture.geometry.space
    thin = [axis for axis in space if picture.shape[axis] == 1]
    return picture.plane(thin[-1], 0) if thin and len(space) == 3 else picture


def _storable(picture: Picture, labels: bool) -> Picture:
    """Convert what TIFF cannot hold: a rescaling, and a palette with opacity."""
    if picture.palette is not None and labels:
        narrow = picture.values.dtype == np.uint8
        return replace(picture, palette=picture.palette if narrow else None, alpha=None)
    if picture.alpha or picture.values.dtype != np.uint8:
        picture = without_palette(picture)
    return picture.as_counts() if picture.rescaled else picture


def _for_ome(picture: Picture, file: Path) -> Picture:
    """Convert what OME-TIFF cannot hold: ink, a few types of number, and unnamed axes."""
    picture = plain_colours(picture) if picture.ink else picture
    values, axes = picture.values, picture.geometry.axes
    if _odd_bits(picture):
        valid = picture.valid or (0, picture.full_range)
        picture = replace(picture, full_range=full_range(values.dtype), valid=valid)
    if values.dtype.str[1:] in ("f2", "i8", "u8"):
        narrow = values.astype(f"{values.dtype.kind}4")
        if not np.array_equal(narrow, values, equal_nan=True):
            raise InputError(f"OME-TIFF has no 64-bit integers. Leave .ome out of {file.name}.")
        picture = replace(picture, values=narrow)
    axes = axes if "T" in axes else axes.replace("Q", "T", 1)
    if "Q" in axes:
        raise InputError(f"OME-TIFF cannot hold so many axes. Leave .ome out of {file.name}.")
    return replace(picture, geometry=replace(picture.geometry, axes=axes))


def _odd_bits(picture: Picture) -> int | None:
    """Return the bits of integers that fill no whole bytes, and None for other values."""
    bits = math.log2(picture.full_range + 1)
    unsigned = picture.values.dtype.kind == "u" and picture.palette is None and not picture.rescaled
    return int(bits) if unsigned and bits > 1 and bits % 1 == 0 and bits % 8 else None


def _letters(picture: Picture) -> str:
    """Name each axis of the picture's `array` by a letter. The last axes of space are Y and X."""
    geometry, own = picture.geometry, picture.extras.get("tiff", {}).get("axes", "")
    space = iter("ZYX"[-len(geometry.space) :])
    axes = "".join(next(space) if i in geometry.space else a for i, a in enumerate(geometry.axes))
    if "Y" not in axes:  # Each frame is only a line.
        axes = Geometry.of_array(len(axes)).axes
    if picture.channels == 1:
        return axes
    pages = "C" in own or ("S" not in own and _is_calibrated(picture))
    return axes + ("C" if pages and not (picture.rgb or picture.alpha) else "S")


def _is_calibrated(picture: Picture) -> bool:
    """Tell whether the picture has sizes or times that a plain TIFF file cannot state."""
    geometry, own = picture.geometry, picture.extras.get("tiff")
    if own and own.get("map"):
        return False
    return geometry.measured or bool(geometry.interval) or ("T" in geometry.axes and not own)


def _flavour(picture: Picture, order: str) -> ModuleType:
    own = picture.extras.get("tiff", {})
    rare = picture.values.dtype.str[1:] in ("f2", "i8", "u8") or _odd_bits(picture)
    if rare or picture.ink or "Q" in order:
        return plain
    if "ome" in own:
        return ome
    if "imagej" in own or _is_calibrated(picture):
        return imagej if imagej.holds(picture, order) else ome
    return plain


def _encoding(picture: Picture, order: str) -> dict[str, Any]:
    """Choose the settings that say what the samples of a pixel mean."""
    if picture.palette is not None:
        shown = np.rint(picture.palette[:256, :3].T * (65535 / picture.full_range))
        colormap = np.pad(shown, [(0, 0), (0, 256 - shown.shape[1])]).astype(np.uint16)
        return {"photometric": codes.PALETTE, "colormap": colormap}
    samples = picture.channels if "S" in order else 1
    if picture.rgb and samples > 2:
        kind, colours = (codes.CMYK, 4) if picture.ink else (codes.RGB, 3)
    else:
        kind, colours = codes.WHITE_IS_ZERO if picture.ink else codes.BLACK_IS_ZERO, 1
    settings: dict[str, Any] = {"photometric": kind, "bitspersample": _odd_bits(picture)}
    if samples > 1:
        settings["planarconfig"] = "contig" if order.endswith("S") else "separate"
    if samples > colours:
        last = next((code for code, name in codes.ALPHAS.items() if name == picture.alpha), 0)
        settings["extrasamples"] = [0] * (samples - colours - 1) + [last]
    return settings


def _range_tags(picture: Picture) -> list[tuple[Any, ...]]:
    tags: list[tuple[Any, ...]] = []
    if picture.missing is not None:
        tags.append((codes.NO_DATA, "s", 0, f"{picture.missing[0]:.17g}", True))
    if picture.valid is not None and picture.values.dtype.kind == "u" and picture.valid[1] < 65536:
        tags.append((codes.LARGEST, "H", 1, int(picture.valid[1]), True))
    return tags


def _pages(values: NDArray[Any], dtype: np.dtype[Any], dimension: int) -> Iterator[NDArray[Any]]:
    for index in np.ndindex(values.shape[:-dimension]):
        yield np.ascontiguousarray(values[index], dtype)
        release(values)
