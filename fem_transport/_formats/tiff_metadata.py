"""What ImageJ, OME and GeoTIFF add to a TIFF file: sizes, times, and the colours of channels."""

import math
from collections.abc import Mapping
from typing import Any
from xml.etree import ElementTree

import numpy as np

from fem_transport._domain.geometry import LPS_TO_RAS, MILLIMETRES, Geometry
from fem_transport._formats.picture import Picture

_SPELLINGS = {
    **dict.fromkeys(("µm", "μm", "\\u00b5m", "micron", "micrometer", "micrometre"), "um"),
    **{"nanometer": "nm", "millimeter": "mm", "centimeter": "cm", "meter": "m"},
    **{"in": "inch", "inche": "inch", "å": "Å", "\\u00c5": "Å", "angstrom": "Å"},
}
_OME_SPELLINGS = {"um": "µm", "inch": "in"}
_SECONDS = {"us": 1e-6, "µs": 1e-6, "ms": 1e-3, "msec": 1e-3, "min": 60, "h": 3600, "hr": 3600}
_PRINT_UNITS = {2: "inch", 3: "cm"}
_IMAGEJ_DISPLAY = ("mode", "min", "max", "LUTs", "Ranges", "Info", "Properties")
_GEO_TAGS = (33550, 33922, 34264, 34735, 34736, 34737)


def geometry(file: Any, page: Any, axes: str) -> Geometry:
    """A plain file's resolution is meant for printing, so it does not count as measured."""
    if file.is_ome:
        stated = _of_ome(file, axes)
    elif file.is_imagej:
        stated = _of_imagej(file.imagej_metadata, page.resolution, axes)
    else:
        stated = None
    if stated is not None:
        return stated
    unit = _PRINT_UNITS.get(page.tags.valueof("ResolutionUnit", 2))
    if unit is None or "XResolution" not in page.tags or not _usable(*page.resolution):
        return Geometry.upright(axes)
    across, down = (MILLIMETRES[unit] / dots for dots in page.resolution)
    return Geometry.upright(axes, {"X": across, "Y": down}, unit=unit)


def largest_value(page: Any) -> float | None:
    """The top of the camera's range, if the file states it."""
    if page.parent.is_ome and (bits := _pixels(page.parent).get("SignificantBits")):
        return 2.0 ** int(bits) - 1
    largest = page.tags.valueof("MaxSampleValue")
    return None if largest is None else float(np.max(largest))


def extras(file: Any) -> dict[str, Any]:
    """What `settings` puts back."""
    page = file.pages.first
    if file.is_ome:
        channels = _pixels(file).findall("{*}Channel")
        shown = {key: [channel.get(key) for channel in channels] for key in ("Name", "Color")}
        return {"ome": {key: values for key, values in shown.items() if values and all(values)}}
    if file.is_imagej:
        stated = file.imagej_metadata
        display = {key: stated[key] for key in _IMAGEJ_DISPLAY if key in stated}
        return {"imagej": display, "colormap": page.colormap}
    tags = [(t.code, t.dtype, t.count, t.value, True) for t in page.tags if t.code in _GEO_TAGS]
    return {"map": (page.imagelength, page.imagewidth, tags)}


def axes_of(picture: Picture) -> str:
    """The letters of a picture's `array` in a TIFF file, whose last axes of space are Y and X."""
    geometry = picture.geometry
    space = iter("ZYX"[-len(geometry.space) :])
    axes = "".join(next(space) if i in geometry.space else a for i, a in enumerate(geometry.axes))
    if "Y" not in axes:  # a cut through time
        axes = Geometry.of_array(len(axes)).axes
    if picture.channels == 1:
        return axes
    own = picture.extras.get("tiff", {}).get("axes", "")
    colours = picture.rgb or picture.alpha or picture.ink
    return axes + (
        "S" if colours or ("C" not in own and ("S" in own or not _calibrated(picture))) else "C"
    )


def settings(picture: Picture, order: str, encoding: Mapping[str, Any]) -> dict[str, Any]:
    """tifffile's settings that state a picture's geometry, in a flavour that can hold it."""
    own, geometry = picture.extras.get("tiff", {}), picture.geometry
    unit = geometry.unit or "mm"
    letters = [axes_of(picture)[axis] for axis in geometry.space]
    sides = dict(zip(letters, geometry.spacing / MILLIMETRES[unit], strict=True))
    sides = {"Y": 1.0, "X": 1.0} | sides
    corner = (LPS_TO_RAS @ geometry.affine)[:3, 3] / MILLIMETRES[unit] * (not geometry.oriented)
    origin = {a: float(x) for a, x in zip("XYZ", corner, strict=True) if x and a in sides}
    resolution = (1 / sides["X"], 1 / sides["Y"])
    dtype = picture.values.dtype.str[1:]
    special = (
        picture.ink or "bitspersample" in encoding or "Q" in order or dtype in ("f2", "i8", "u8")
    )
    if special or not ("ome" in own or "imagej" in own or _calibrated(picture)):
        plain: dict[str, Any] = {"metadata": {"axes": order}, "ome": False}
        if geometry.unit in _PRINT_UNITS.values():
            plain |= {"resolution": resolution, "resolutionunit": 2 if unit == "inch" else 3}
        if own.get("map", ())[:2] == picture.shape[-2:]:
            plain["extratags"] = [*encoding["extratags"], *own["map"][2]]
        return plain
    rgb = dtype == "u1" and picture.rgb and picture.channels == 3 and order.endswith("S")
    if "ome" not in own and dtype in ("u1", "u2", "i2", "f4") and (rgb or "S" not in order):
        metadata = {"axes": "".join(sorted(order, key="TZCYXS".index)), **own.get("imagej", {})}
        if geometry.measured:
            metadata |= {"unit": geometry.unit.replace("Å", "angstrom")} if geometry.unit else {}
            metadata |= {"spacing": float(sides["Z"])} if "Z" in sides else {}
            metadata |= {f"{a.lower()}origin": float(-x / sides[a]) for a, x in origin.items()}
        metadata |= {"finterval": geometry.interval} if geometry.interval else {}
        imagej = {"imagej": True, "metadata": metadata, "ome": False}
        if (
            picture.palette is None
            and not rgb
            and own.get("colormap") is not None
            and dtype != "i2"
        ):
            imagej |= {"colormap": own["colormap"], "photometric": None}
        return imagej | ({"resolution": resolution} if geometry.measured else {})
    metadata = {"axes": order} | ({"Channel": own["ome"]} if own.get("ome") else {})
    spelled = _OME_SPELLINGS.get(unit, unit)
    for axis, side in sides.items() if geometry.measured else ():
        metadata |= {f"PhysicalSize{axis}": float(side), f"PhysicalSize{axis}Unit": spelled}
    if origin:
        planes = math.prod(
            n for a, n in zip(axes_of(picture), picture.array.shape, strict=True) if a not in "YXS"
        )
        place: dict[str, Any] = {f"Position{a}": x for a, x in origin.items()}
        place |= {f"{key}Unit": spelled for key in place}
        metadata["Plane"] = {key: [value] * planes for key, value in place.items()}
    metadata |= {"TimeIncrement": geometry.interval} if geometry.interval else {}
    if picture.valid is not None and (bits := math.log2(picture.valid[1] + 1)) % 1 == 0:
        metadata["SignificantBits"] = int(bits)
    return {"ome": True, "metadata": metadata}


def _calibrated(picture: Picture) -> bool:
    return picture.geometry.measured or "T" in picture.geometry.axes


def _pixels(file: Any) -> Any:
    pixels = ElementTree.fromstring(file.ome_metadata).find(".//{*}Pixels")
    return ElementTree.Element("Pixels") if pixels is None else pixels


def _of_ome(file: Any, axes: str) -> Geometry:
    pixels = _pixels(file)

    def length(element: Any, key: str) -> float:
        unit = _unit(element.get(f"{key}Unit", "um")) or "um"
        return float(element.get(key, 0)) * MILLIMETRES[unit]

    seconds = _SECONDS.get(pixels.get("TimeIncrementUnit"), 1)
    interval = _interval(float(pixels.get("TimeIncrement", 0)) * seconds, axes)
    sides = {axis: length(pixels, f"PhysicalSize{axis}") for axis in "XYZ" if axis in axes}
    if not _usable(*sides.values()):
        return Geometry.upright(axes, interval=interval)
    plane = pixels.find("{*}Plane")
    origin = [0 if plane is None else length(plane, f"Position{axis}") for axis in "XYZ"]
    unit = _unit(pixels.get("PhysicalSizeXUnit", "um")) or "um"
    return Geometry.upright(axes, sides, origin, measured=True, unit=unit, interval=interval)


def _of_imagej(stated: Mapping[str, Any], resolution: tuple[float, float], axes: str) -> Geometry:
    seconds = _SECONDS.get(str(stated.get("tunit")), 1)
    interval = _interval(float(stated.get("finterval", 0)) * seconds, axes)
    unit = _unit(stated.get("unit"))
    depth = abs(float(stated.get("spacing", 1)))  # ImageJ leaves out a spacing of one unit
    deep = "Z" in axes and ("spacing" in stated or "unit" in stated)
    if not (unit or deep) or not _usable(depth, *resolution):
        return Geometry.upright(axes, interval=interval)
    sides = {"X": 1 / resolution[0], "Y": 1 / resolution[1], "Z": depth}
    for axis in sides if unit else ():
        sides[axis] *= MILLIMETRES[_unit(stated.get(f"{axis.lower()}unit")) or unit or "mm"]
    origin = [-float(stated.get(f"{axis.lower()}origin", 0)) * sides[axis] for axis in "XYZ"]
    return Geometry.upright(axes, sides, origin, measured=True, unit=unit, interval=interval)


def _unit(text: object) -> str | None:
    word = str(text).strip().lower().removesuffix("s")
    word = _SPELLINGS.get(word, word)
    return word if word in MILLIMETRES else None


def _interval(seconds: float, axes: str) -> float | None:
    return seconds if "T" in axes and _usable(seconds) else None


def _usable(*lengths: float) -> bool:
    return all(0 < length < math.inf for length in lengths)
