"""OME-XML's sizes, positions and times, and its channels' names and colours."""

import math
from typing import Any
from xml.etree import ElementTree

from fem_transport._io.formats.tiff.codes import (
    in_unit,
    interval_of,
    sides_and_origin,
    usable,
)
from fem_transport._io.geometry import Geometry
from fem_transport._io.picture import Picture
from fem_transport._io.units import MILLIMETRES, length_unit

_SPELLINGS = {"um": "µm", "inch": "in"}


def geometry(page: Any, axes: str) -> Geometry:
    pixels = _pixels(page)
    interval = interval_of(pixels.get("TimeIncrement", 0), pixels.get("TimeIncrementUnit"), axes)
    sides = {axis: _length(pixels, f"PhysicalSize{axis}") for axis in "XYZ"}
    sides["Z"] = sides["Z"] or min(sides["X"], sides["Y"])
    if not usable(*sides.values()):
        return Geometry.upright(axes, interval=interval)
    plane = pixels.find("{*}Plane")
    origin = [0 if plane is None else _length(plane, f"Position{axis}") for axis in "XYZ"]
    unit = _unit(pixels, "PhysicalSizeX")
    return Geometry.upright(axes, sides, origin, measured=True, unit=unit, interval=interval)


def extras(page: Any) -> dict[str, Any]:
    channels = _pixels(page).findall("{*}Channel")
    shown = {key: [channel.get(key) for channel in channels] for key in ("Name", "Color")}
    shown = {key: values for key, values in shown.items() if values and all(values)}
    return {"ome": shown, "clock": _pixels(page).get("TimeIncrementUnit", "s")}


def significant_bits(page: Any) -> int:
    """Return the bits that the camera used, or zero if the file does not say."""
    return int(_pixels(page).get("SignificantBits", 0)) if page.parent.is_ome else 0


def settings(picture: Picture, axes: str, order: str) -> dict[str, Any]:
    geometry = picture.geometry
    metadata: dict[str, Any] = {"axes": order}
    if channels := picture.extras.get("tiff", {}).get("ome"):
        metadata["Channel"] = channels
    if geometry.measured:
        sides, origin = sides_and_origin(geometry, axes)
        unit = _SPELLINGS.get(geometry.unit or "", geometry.unit or "mm")
        metadata |= _with_units("PhysicalSize", sides, unit)
        if any(origin.values()):
            lengths = zip(axes, picture.array.shape, strict=True)
            planes = math.prod(length for axis, length in lengths if axis not in "YXS")
            place = _with_units("Position", origin, unit)
            metadata["Plane"] = {key: [value] * planes for key, value in place.items()}
    if geometry.interval:
        clock = picture.extras.get("tiff", {}).get("clock", "s")
        metadata |= {"TimeIncrement": in_unit(geometry.interval, clock), "TimeIncrementUnit": clock}
    if picture.valid is not None and (bits := math.log2(picture.valid[1] + 1)) % 1 == 0:
        metadata["SignificantBits"] = int(bits)
    return {"ome": True, "metadata": metadata}


def _pixels(page: Any) -> Any:
    pixels = ElementTree.fromstring(page.parent.ome_metadata).find(".//{*}Pixels")
    return ElementTree.Element("Pixels") if pixels is None else pixels


def _unit(element: Any, key: str) -> str:
    return length_unit(element.get(f"{key}Unit")) or "um"


def _length(element: Any, key: str) -> float:
    return float(element.get(key, 0)) * MILLIMETRES[_unit(element, key)]


def _with_units(key: str, lengths: dict[str, float], unit: str) -> dict[str, Any]:
    named = {key + axis: length for axis, length in lengths.items()}
    return {**named, **{f"{name}Unit": unit for name in named}}
