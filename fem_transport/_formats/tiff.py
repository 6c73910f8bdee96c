"""TIFF pictures, stacks and series."""

import math
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from numpy.typing import NDArray

from fem_transport._errors import InputError
from fem_transport._formats import tiff_metadata
from fem_transport._formats.colours import rgb_of_ybr, without_palette
from fem_transport._formats.guards import check_pixels, room
from fem_transport._formats.picture import Picture, upright, within
from fem_transport._model.input_options import InputOptions

_WHITE_IS_ZERO, _BLACK_IS_ZERO, _RGB, _PALETTE, _CMYK, _YCBCR = 0, 1, 2, 3, 5, 6
_JPEG_COMPRESSIONS = (6, 7)
_ALPHAS = {1: "premultiplied", 2: "straight"}
_NO_DATA, _LARGEST = 42113, 281  # tags


def read(name: str, options: InputOptions) -> Picture:
    """The pages of a file, without its thumbnails. Several pages are a volume or a series."""
    with tifffile.TiffFile(name) as file:
        parts: list[Any] = [part for part in file.series if not part.keyframe.is_reduced]
        masks = [part for part in parts if part.keyframe.is_mask]
        parts = [part for part in parts if part not in masks] or file.series[:1]
        if len({(part.shape, part.dtype) for part in parts}) > 1:
            page = _chosen_page(file, name, options)
            return replace(_decode(file, [page], [], name, options), sliced=True)
        return _decode(file, parts, masks, name, options)


def write(file: Path, picture: Picture, labels: bool) -> None:
    """In the flavour and the order of axes that the picture came in, if that was a TIFF."""
    if picture.alpha or picture.values.dtype != np.uint8:
        picture = (
            replace(picture, palette=None, alpha=None)
            if labels and picture.palette is not None
            else without_palette(picture)
        )
    settings: dict[str, Any] = {}
    if not labels and picture.palette is None and not picture.follows_its_type:
        bits = math.log2(picture.full_range + 1)
        if picture.values.dtype.kind == "u" and bits > 1 and bits % 1 == 0 and not picture.rescaled:
            settings["bitspersample"] = int(bits)
        else:
            picture = picture.as_floats()
    axes = tiff_metadata.axes_of(picture)
    order = picture.extras.get("tiff", {}).get("axes", "")
    if sorted(order) != sorted(axes):
        order = "".join(sorted(axes, key="QTZCYXS".index))
    settings |= _encoding(picture, order)
    settings |= tiff_metadata.settings(picture, order, settings)
    if settings.get("imagej"):
        order = settings["metadata"]["axes"]
    values = picture.array.transpose([_place(axes, order, i) for i in range(len(order))])
    dtype = values.dtype.newbyteorder("=")
    pages = _pages(values, dtype, 3 if "S" in order else 2)
    big = values.nbytes > 2**32 - 2**25 and not settings.get("imagej")
    tifffile.imwrite(file, pages, shape=values.shape, dtype=dtype, bigtiff=big, **settings)


def _place(axes: str, order: str, index: int) -> int:
    """Where the letter at an index of `order` stands in `axes`. Equal letters keep their order."""
    return [i for i, axis in enumerate(axes) if axis == order[index]][
        order[:index].count(order[index])
    ]


def _pages(values: NDArray[Any], dtype: np.dtype[Any], dimension: int) -> Iterator[NDArray[Any]]:
    for index in np.ndindex(values.shape[:-dimension]):
        yield np.ascontiguousarray(values[index], dtype)


def _encoding(picture: Picture, order: str) -> dict[str, Any]:
    """The settings that say what the samples of a pixel mean."""
    tags: list[tuple[Any, ...]] = []
    if picture.missing is not None:
        tags.append((_NO_DATA, "s", 0, f"{picture.missing[0]:.17g}", True))
    if picture.valid is not None and picture.values.dtype.kind == "u" and picture.valid[1] < 65536:
        tags.append((_LARGEST, "H", 1, int(picture.valid[1]), True))
    if picture.palette is not None:
        colours = np.zeros((3, 256), np.uint16)
        colours[:, : len(picture.palette)] = np.rint(
            picture.palette[:256, :3].T * (65535 / picture.full_range)
        )
        return {"photometric": _PALETTE, "colormap": colours, "extratags": tags}
    samples = picture.channels if "S" in order else 1
    if picture.ink:
        kind, colours_count = (_CMYK, 4) if samples > 3 else (_WHITE_IS_ZERO, 1)
    else:
        kind, colours_count = (_RGB, 3) if picture.rgb and samples > 2 else (_BLACK_IS_ZERO, 1)
    settings: dict[str, Any] = {"photometric": kind, "extratags": tags}
    if samples > 1:
        settings["planarconfig"] = "contig" if order.endswith("S") else "separate"
    if samples > colours_count:
        alpha = {meaning: code for code, meaning in _ALPHAS.items()}.get(picture.alpha or "", 0)
        settings["extrasamples"] = [0] * (samples - colours_count - 1) + [alpha]
    return settings


def _chosen_page(file: Any, name: str, options: InputOptions) -> Any:
    count, planes = len(file.pages), dict(options.planes)
    if planes.keys() != {0} or not -count <= planes[0] < count:
        raise InputError(
            f"The {count} pages of {name} differ in size or type, so they are not a volume. "
            f"Choose one with --slice 0:INDEX, from 0 to {count - 1}."
        )
    return file.pages[planes[0]].aspage()


def _decode(
    file: Any, parts: list[Any], masks: list[Any], name: str, options: InputOptions
) -> Picture:
    """Stack series or pages of one shape, and bring their channels to the end."""
    page = parts[0].keyframe
    axes, shape = "I" + parts[0].axes, (len(parts), *parts[0].shape)
    colour = "" if options.last_axis == "space" else "SC"
    if (
        options.last_axis in ("colour", "channels")
        and not set(colour) & set(axes)
        and len(axes) > 3
    ):
        axes = axes[:-3] + "YXS"
    channel_axes = [i for i, axis in enumerate(axes) if axis in colour]
    others = [i for i, axis in enumerate(axes) if axis not in colour]
    others = [i for i in others[:-2] if shape[i] > 1] + others[-2:]
    space = [shape[i] for i in others]
    check_pixels(name, space)
    values = room(shape, parts[0].dtype)
    for part, out in zip(parts, values, strict=True):
        _fill(out, part)
    values = np.moveaxis(values, channel_axes, range(-len(channel_axes), 0)).reshape(*space, -1)
    letters = _letters("".join(axes[i] for i in others))
    own = dict(zip(others, letters, strict=True)) | {
        i: axes[i] for i in channel_axes if shape[i] > 1
    }
    extras = tiff_metadata.extras(file) | {"axes": "".join(own[i] for i in sorted(own))}
    picture = Picture(values, tiff_metadata.geometry(file, page, letters), extras={"tiff": extras})
    picture = _interpreted(picture, page, name, opacity=options.last_axis != "channels")
    if masks and picture.palette is None and masks[0].shape == picture.shape[-2:]:
        picture = picture.masked(masks[0].asarray()[..., None] == 0)
    return upright(picture, page.tags.valueof("Orientation"))


def _letters(axes: str) -> str:
    """tifffile's letters as ours. Pages that the file does not explain are depth."""
    lead = re_lettered = "".join(axis if axis in "TZ" else "Q" for axis in axes[:-2])
    if "Z" not in lead and "Q" in lead:
        re_lettered = "Z".join(lead.rsplit("Q", 1))
    return re_lettered + "YX"[-len(axes) :]


def _fill(out: NDArray[Any], part: Any) -> None:
    """Decode a series or a page. tifffile would fill what is missing with zeros."""
    for page in getattr(part, "pages", None) or [part]:
        if page is None:
            raise ValueError("a page is missing")
        ends = np.add(page.dataoffsets, page.databytecounts)
        if ends.max() > page.parent.filehandle.size:
            raise ValueError("the file ends before its pixels do")
    values = part.asarray(out=out)
    if not np.may_share_memory(values, out):
        out[...] = values.reshape(out.shape)


def _interpreted(picture: Picture, page: Any, name: str, opacity: bool) -> Picture:
    values, kind, bits = picture.values, page.photometric, int(np.max(page.bitspersample))
    if kind == _YCBCR and page.compression in _JPEG_COMPRESSIONS:
        kind = _RGB  # the JPEG decoder has converted it
    elif kind == _YCBCR and picture.channels == 3 and values.dtype.kind == "u":
        kind, values = _RGB, rgb_of_ybr(values, bits)
    if kind not in (_WHITE_IS_ZERO, _BLACK_IS_ZERO, _RGB, _PALETTE, _CMYK):
        raise InputError(
            f"{name} is in the colour space {getattr(kind, 'name', kind)}. Save it as RGB or grey."
        )
    picture = replace(picture, missing=_no_data(page, values.dtype))
    # With several channels, a palette only says how ImageJ shows the first.
    if kind == _PALETTE and picture.channels == page.samplesperpixel:
        palette = page.colormap.T
        # Writers widen 8-bit colours by a factor of 257, of 256, or not at all.
        white = 255 if palette.max() < 256 else 65535 if (palette % 256).any() else 255 * 256
        if white < 65535 or not (palette % 257).any():
            palette, white = (palette // (white // 255)).astype(np.uint8), 255
        indices = values[..., :1].astype(np.uint8) if values.dtype == bool else values[..., :1]
        return replace(picture, values=indices, full_range=white, palette=palette)
    alpha, whole_pixels = None, picture.channels == page.samplesperpixel
    if page.extrasamples and whole_pixels and opacity:
        colours = page.samplesperpixel - len(page.extrasamples)
        alpha = _ALPHAS.get(page.extrasamples[0])
        if alpha or kind == _CMYK:
            values = values[..., : colours + bool(alpha)]
    full = 2.0**bits - 1 if values.dtype.kind == "u" else 1.0
    top = tiff_metadata.largest_value(page) or full
    valid = within((0, top), values) if 1 < top < 2 ** (8 * values.itemsize) - 1 else None
    rgb = whole_pixels and (kind == _CMYK or (kind == _RGB and opacity))
    picture = replace(picture, values=values, full_range=full, valid=valid, rgb=rgb, alpha=alpha)
    if kind == _WHITE_IS_ZERO and (values.min() < 0 or values.max() > full):
        note = (
            f"{name} says that zero is white, but its values have no range that says what is "
            "black. They are taken as they are, and --invert reverses them."
        )
        return replace(picture, notes=(note,))
    return replace(picture, ink=kind in (_WHITE_IS_ZERO, _CMYK))


def _no_data(page: Any, dtype: np.dtype[Any]) -> tuple[float, float] | None:
    """The value with which GDAL marks gaps, rounded as the pixels are."""
    try:
        value = float(str(page.tags.valueof(_NO_DATA)).replace(",", "."))
    except ValueError:
        return None
    if dtype.kind == "f":
        value = float(dtype.type(np.clip(value, np.finfo(dtype).min, np.finfo(dtype).max)))
    elif dtype.kind == "b" or not np.iinfo(dtype).min <= value <= np.iinfo(dtype).max:
        return None
    return value, value
