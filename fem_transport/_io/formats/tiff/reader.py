"""Read the pages of a TIFF file as one picture, and work out what their samples mean."""

from dataclasses import replace
from typing import Any

import numpy as np
import tifffile
from numpy.typing import NDArray

from fem_transport._errors import InputError, flag
from fem_transport._io.formats import bitmaps
from fem_transport._io.formats.colours import rgb_of_ybr
from fem_transport._io.formats.guards import check_pixels
from fem_transport._io.formats.tiff import codes, imagej, ome, plain
from fem_transport._io.large_arrays import large_array, release
from fem_transport._io.picture import Picture, slabs, upright, within
from fem_transport._options.inputs import InputOptions

_JPEG_COMPRESSIONS = (6, 7)
_KNOWN = (codes.WHITE_IS_ZERO, codes.BLACK_IS_ZERO, codes.RGB, codes.PALETTE, codes.CMYK)


def read(name: str, options: InputOptions) -> Picture:
    """Read the pages of a file without its thumbnails. Several pages are a volume or a series."""
    with tifffile.TiffFile(name) as file:
        if file.pages.first.photometric == codes.LAB and len(file.pages) == 1:
            return bitmaps.read(name, options)  # Pillow can convert these colours.
        parts: list[Any] = [part for part in file.series if not part.keyframe.is_reduced]
        masks = [part for part in parts if part.keyframe.is_mask]
        parts = [part for part in parts if not part.keyframe.is_mask] or file.series[:1]
        if len({(part.shape, part.dtype) for part in parts}) > 1:
            page = _chosen_page(file, name, options)
            return replace(_decoded([page], [], name, options), sliced=True)
        return _decoded(parts, masks, name, options)


def _chosen_page(file: Any, name: str, options: InputOptions) -> Any:
    count, planes = len(file.pages), dict(options.planes)
    if planes.keys() != {0} or not -count <= planes[0] < count:
        raise InputError(
            f"The {count} pages of {name} differ in size or type, so they are not a volume. "
            f"Choose one with {flag('slice', '0:INDEX')}, from 0 to {count - 1}."
        )
    return file.pages[planes[0]].aspage()


def _decoded(parts: list[Any], masks: list[Any], name: str, options: InputOptions) -> Picture:
    page = parts[0].keyframe
    values, order = _stacked(parts, name, options.last_axis)
    flavour = ome if page.parent.is_ome else imagej if page.parent.is_imagej else plain
    geometry = flavour.geometry(page, order.replace("C", "").replace("S", ""))
    extras = {"tiff": flavour.extras(page) | {"axes": order}}
    picture = Picture(values, geometry, name, missing=_no_data(page, values.dtype), extras=extras)
    # With several channels, a palette only says how ImageJ shows the first.
    if page.photometric == codes.PALETTE and picture.channels == page.samplesperpixel:
        picture = _indexed(picture, page)
    else:
        picture = _direct(picture, page, colours=options.last_axis != "channels")
        if masks and masks[0].shape == picture.shape[-2:]:
            picture = picture.masked(masks[0].asarray()[..., None] == 0)
    return upright(picture, page.tags.valueof("Orientation"))


def _stacked(parts: list[Any], name: str, last_axis: str | None) -> tuple[NDArray[Any], str]:
    """Stack series or pages as (*shape, C), and give the letters of the axes as they are stored."""
    axes, shape = "I" + parts[0].axes, (len(parts), *parts[0].shape)
    colour = "" if last_axis == "space" else "SC"
    if last_axis in ("colour", "channels") and not set(colour) & set(axes) and len(axes) > 3:
        axes = axes[:-3] + "YXS"
    channels = [i for i, axis in enumerate(axes) if axis in colour]
    others = [i for i, axis in enumerate(axes) if axis not in colour]
    others = [i for i in others[:-2] if shape[i] > 1] + others[-2:]
    check_pixels(name, kept := [shape[i] for i in others])
    values = large_array(shape, parts[0].dtype)
    for part, out in zip(parts, values, strict=True):
        _fill(out, part)
        release(values)
    values = np.moveaxis(values, channels, range(-len(channels), 0)).reshape(*kept, -1)
    lead = "".join(axes[i] if axes[i] in "TZ" else "Q" for i in others[:-2])
    if "Z" not in lead:  # Pages that the file does not explain are taken for depth.
        lead = "Z".join(lead.rsplit("Q", 1))
    letters = dict(zip(others, lead + "YX"[-len(others) :], strict=True))
    letters |= {i: axes[i] for i in channels if shape[i] > 1}
    return values, "".join(letters[i] for i in sorted(letters))


def _fill(out: NDArray[Any], part: Any) -> None:
    """Decode a page, or a series piece by piece. tifffile would take zeros for what is missing."""
    for page in getattr(part, "pages", None) or [part]:
        if page is None:
            raise ValueError("a page is missing")
        ends = np.add(page.dataoffsets, page.databytecounts)
        if ends.max() > page.parent.filehandle.size:
            raise ValueError("the file ends before its pixels do")
    is_series = isinstance(part, tifffile.TiffPageSeries)
    if not is_series or out.size == part.keyframe.size:
        values = part.asarray(out=out.view())
        if not np.may_share_memory(values, out):
            out[...] = values.reshape(out.shape)
    elif part.dataoffset is not None:  # It is one block, perhaps with only one page header.
        file, flat = part.parent.filehandle, out.reshape(-1)
        file.seek(part.dataoffset)
        for piece in slabs(flat):
            flat[piece] = file.read_array(part.parent.byteorder + out.dtype.char, len(flat[piece]))
    elif len(part) * part.keyframe.size == out.size and all(p.parent is part.parent for p in part):
        for plane, page in zip(out.reshape(len(part), -1), part, strict=True):
            plane[:] = page.asarray().ravel()
            release(out)
    else:
        out[...] = part.asarray().reshape(out.shape)


def _indexed(picture: Picture, page: Any) -> Picture:
    values, palette = picture.values, page.colormap.T
    # Writers widen 8-bit colours by a factor of 257, of 256, or not at all.
    white = 255 if palette.max() < 256 else 65535 if (palette % 256).any() else 255 * 256
    if not (palette % (white // 255)).any():
        palette, white = (palette // (white // 255)).astype(np.uint8), 255
    indices = values[..., :1].astype(np.uint8) if values.dtype == bool else values[..., :1]
    if page.extrasamples[:1] and page.extrasamples[0] in codes.ALPHAS:
        opacity = values[..., 1:2] * (white / (2**page.bitspersample - 1))
        values = np.concatenate([palette[indices[..., 0]], opacity.astype(palette.dtype)], axis=-1)
        return replace(picture, values=values, full_range=white, rgb=True, alpha="straight")
    return replace(picture, values=indices, full_range=white, palette=palette)


def _direct(picture: Picture, page: Any, colours: bool) -> Picture:
    """Interpret samples that are no indices. They are measurements unless `colours` is set."""
    values, kind, bits = picture.values, page.photometric, int(np.max(page.bitspersample))
    if kind == codes.YCBCR and page.compression in _JPEG_COMPRESSIONS:
        kind = codes.RGB  # The JPEG decoder has converted it.
    elif kind == codes.YCBCR and picture.channels == 3 and _is_full_ybr(page, bits):
        kind, values = codes.RGB, rgb_of_ybr(values, bits)
    if kind not in _KNOWN:
        raise InputError(
            f"{picture.name} is in the colour space {getattr(kind, 'name', kind)}. Save it as RGB "
            "or grey."
        )
    alpha, whole_pixels = None, picture.channels == page.samplesperpixel
    if page.extrasamples and whole_pixels and colours:
        alpha = codes.ALPHAS.get(page.extrasamples[0])
        if alpha or kind == codes.CMYK:
            values = values[..., : page.samplesperpixel - len(page.extrasamples) + bool(alpha)]
    full = 2.0**bits - 1 if values.dtype.kind == "u" else 1.0
    top = 2 ** ome.significant_bits(page) - 1 or np.max(page.tags.valueof(codes.LARGEST, full))
    valid = within((0, int(top)), values) if 1 < top < 256.0**values.itemsize - 1 else None
    rgb = whole_pixels and (kind == codes.CMYK or (kind == codes.RGB and colours))
    picture = replace(picture, values=values, full_range=full, valid=valid, rgb=rgb, alpha=alpha)
    if kind == codes.WHITE_IS_ZERO and (values.min() < 0 or values.max() > full):
        note = (
            f"{picture.name} says that zero is white, but its values have no range that says what "
            f"is black. They are taken as they are, and {flag('invert', True)} reverses them."
        )
        return replace(picture, notes=(note,))
    return replace(picture, ink=kind in (codes.WHITE_IS_ZERO, codes.CMYK))


def _is_full_ybr(page: Any, bits: int) -> bool:
    """Tell whether luma and colour differences have the usual weights and their whole range."""
    top, middle = 2**bits - 1, 2 ** (bits - 1)
    usual = {
        "ReferenceBlackWhite": (0, top, middle, top, middle, top),
        "YCbCrCoefficients": (0.299, 0.587, 0.114),
    }
    return page.dtype.kind == "u" and all(
        np.allclose(np.divide(ratios[::2], ratios[1::2]), numbers, atol=1e-3)
        for tag, numbers in usual.items()
        if (ratios := page.tags.valueof(tag))
    )


def _no_data(page: Any, dtype: np.dtype[Any]) -> tuple[float, float] | None:
    """Return the value with which GDAL marks gaps, rounded as the pixels are."""
    try:
        value = float(str(page.tags.valueof(codes.NO_DATA)).replace(",", "."))
    except ValueError:
        return None
    if dtype.kind == "f":
        largest = float(np.finfo(dtype).max)
        value = float(
            dtype.type(np.clip(value, -largest, largest) if np.isfinite(value) else value)
        )
    elif dtype.kind == "b" or not np.iinfo(dtype).min <= value <= np.iinfo(dtype).max:
        return None
    return value, value
