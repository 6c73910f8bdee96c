"""TIFF pictures and stacks, with the voxel sizes that ImageJ and OME files state."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fem_transport._errors import InputError
from fem_transport._formats.guards import check_pixels
from fem_transport._formats.picture import Picture, upright
from fem_transport._model.input_options import InputOptions

_WHITE_IS_ZERO, _BLACK_IS_ZERO, _RGB, _PALETTE, _CMYK, _YCBCR = 0, 1, 2, 3, 5, 6
_JPEG_COMPRESSIONS = (6, 7)
_ALPHAS = {1: "premultiplied", 2: "straight"}


def read(name: str, options: InputOptions) -> Picture:
    """The pages of a file, without its thumbnails. Several pages are a volume."""
    import tifffile

    with tifffile.TiffFile(name) as file:
        parts: list[Any] = [part for part in file.series if not part.keyframe.is_reduced]
        parts = parts or file.series[:1]
        if len({(part.shape, part.dtype) for part in parts}) > 1:
            page = _chosen_page(file, name, options)
            picture = _decode([page], page, name, options)
            return replace(picture, sliced=True)
        picture = _decode(parts, parts[0].keyframe, name, options)
        return replace(picture, spacing=_spacing(file, len(picture.shape)))


def _chosen_page(file: Any, name: str, options: InputOptions) -> Any:
    count = len(file.pages)
    if options.plane is None or options.plane[0] != 0 or not -count <= options.plane[1] < count:
        raise InputError(
            f"The {count} pages of {name} differ in size or type, so they are not a volume. "
            f"Choose one with --slice 0:INDEX, from 0 to {count - 1}."
        )
    return file.pages[options.plane[1]].aspage()


def _decode(parts: list[Any], page: Any, name: str, options: InputOptions) -> Picture:
    """Stack series or pages of one shape, of which `page` tells the encoding."""
    axes, shape = "I" + parts[0].axes, (len(parts), *parts[0].shape)
    colour = "" if options.last_axis == "space" else "SC"
    if options.last_axis == "colour" and not set(colour) & set(axes) and len(axes) > 3:
        axes = axes[:-3] + "YXS"
    channel_axes = [i for i, axis in enumerate(axes) if axis in colour]
    space = [n for n, axis in zip(shape, axes, strict=True) if axis not in colour]
    space = [n for n in space[:-2] if n > 1] + space[-2:]
    channels = math.prod(shape[i] for i in channel_axes)
    check_pixels(name, space, channels)
    values = np.stack([_whole(part) for part in parts])
    values = np.moveaxis(values, channel_axes, range(-len(channel_axes), 0))
    values = upright(values.reshape(*space, channels), page.tags.valueof("Orientation"))
    return _interpreted(values, page, name)


def _whole(part: Any) -> NDArray[Any]:
    """The values of a series or a page. tifffile would fill what is missing with zeros."""
    for page in getattr(part, "pages", None) or [part]:
        if page is None:
            raise ValueError("a page is missing")
        ends = np.add(page.dataoffsets, page.databytecounts)
        if ends.max() > page.parent.filehandle.size:
            raise ValueError("the file ends before its pixels do")
    return np.asarray(part.asarray()).reshape(part.shape)


def _interpreted(values: NDArray[Any], page: Any, name: str) -> Picture:
    kind = page.photometric
    if kind == _YCBCR and page.compression in _JPEG_COMPRESSIONS:
        kind = _RGB  # the JPEG decoder has converted it
    if kind not in (_WHITE_IS_ZERO, _BLACK_IS_ZERO, _RGB, _PALETTE, _CMYK):
        raise InputError(
            f"{name} is in the colour space {getattr(kind, 'name', kind)}. Save it as RGB or grey."
        )
    if kind == _PALETTE:
        palette = page.colormap.T
        # Writers widen 8-bit colours by a factor of 257, of 256, or not at all.
        white = 255 if palette.max() < 256 else 65535 if (palette % 256).any() else 255 * 256
        indices = values[..., :1].astype(np.uint8) if values.dtype == bool else values[..., :1]
        return Picture(indices, full_range=white, palette=palette)
    alpha = None
    if page.extrasamples and values.shape[-1] == page.samplesperpixel:
        colours = page.samplesperpixel - len(page.extrasamples)
        alpha = _ALPHAS.get(page.extrasamples[0])
        if alpha or kind != _BLACK_IS_ZERO:
            values = values[..., : colours + bool(alpha)]
    bits = np.max(page.bitspersample)
    full = 2.0**bits - 1 if values.dtype.kind == "u" else 1.0
    if kind == _WHITE_IS_ZERO and (values.min() < 0 or values.max() > full):
        note = (
            f"{name} says that zero is white, but its values have no range that says what is "
            "black. They are taken as they are, and --invert reverses them."
        )
        return Picture(values, alpha=alpha, notes=(note,))
    return Picture(values, full_range=full, alpha=alpha, ink=kind in (_WHITE_IS_ZERO, _CMYK))


def _spacing(file: Any, dimension: int) -> tuple[float, ...] | None:
    """The sides of a stack's voxels. A plain file's resolution is only meant for printing."""
    if dimension != 3:
        return None
    if file.is_ome:
        from xml.etree import ElementTree

        pixels = ElementTree.fromstring(file.ome_metadata).find(".//{*}Pixels")
        stated = {} if pixels is None else pixels.attrib
        microns = {"nm": 1e-3, "mm": 1e3, "cm": 1e4, "m": 1e6}
        sides = [
            float(stated.get(key, 0)) * microns.get(stated.get(f"{key}Unit", ""), 1)
            for key in ("PhysicalSizeZ", "PhysicalSizeY", "PhysicalSizeX")
        ]
    elif file.is_imagej:
        across, down = file.pages.first.resolution
        stated = file.imagej_metadata
        # ImageJ leaves out a spacing of one unit.
        depth = abs(float(stated.get("spacing", "unit" in stated)))
        sides = [depth, 1 / down, 1 / across] if across and down else [0]
    else:
        return None
    return tuple(sides) if all(0 < side < math.inf for side in sides) else None
