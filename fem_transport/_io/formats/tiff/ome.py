"""Read and write OME-XML's sizes, positions and times, and its channels' names and colours."""

import math
from typing import Any
from xml.etree import ElementTree

import numpy as np

from fem_transport._io.formats.tiff.codes import (
    sides_and_origin,
    times_of,
    usable,
)
from fem_transport._io.geometry import Geometry
from fem_transport._io.picture import Picture
from fem_transport._io.units import MILLIMETRES, length_unit, seconds_in, time_unit

_SPELLINGS = {"um": "µm", "inch": "in", "us": "µs"}


def geometry(page: Any, axes: str) -> Geometry:
    pixels = _pixels(page)
    plane = pixels.find("{*}Plane")
    times = times_of(pixels.get("TimeIncrement", 0), pixels.get("TimeIncrementUnit", "s"), axes)
    if times and plane is not None:
        times["start"] = float(plane.get("DeltaT", 0)) * seconds_in(plane.get("DeltaTUnit"))
    sides = {axis: _length(pixels, f"PhysicalSize{axis}") for axis in "XYZ"}
    sides["Z"] = sides["Z"] or min(sides["X"], sides["Y"])
    if not usable(*sides.values()):
        return Geometry.upright(axes, **times)
    origin = [0 if plane is None else _length(plane, f"Position{axis}") for axis in "XYZ"]
    unit = _unit(pixels, "PhysicalSizeX")
    return Geometry.upright(axes, sides, origin, measured=True, unit=unit, **times)


def extras(page: Any) -> dict[str, Any]:
    channels = _pixels(page).findall("{*}Channel")
    shown = {key: [channel.get(key) for channel in channels] for key in ("Name", "Color")}
    shown = {key: values for key, values in shown.items() if values and all(values)}
    return {"ome": shown}


def significant_bits(page: Any) -> int:
    """Return the bits that the camera used, or zero if the file does not say."""
    return int(_pixels(page).get("SignificantBits", 0)) if page.parent.is_ome else 0


def settings(picture: Picture, axes: str, order: str) -> dict[str, Any]:
    geometry = picture.geometry
    metadata: dict[str, Any] = {"axes": order}
    if channels := picture.extras.get("tiff", {}).get("ome"):
        metadata["Channel"] = channels
    lengths = dict(zip(axes, picture.array.shape, strict=True))
    pages = [axis for axis in order if axis not in "YXS"]
    indices = np.indices([lengths[axis] for axis in pages])
    count, planes = math.prod(lengths[axis] for axis in pages), {}
    if geometry.measured:
        sides, origin = sides_and_origin(geometry, axes)
        unit = _SPELLINGS.get(geometry.unit or "", geometry.unit or "reference frame")
        metadata |= _with_units("PhysicalSize", sides, unit)
        if any(origin.values()):
            planes = {k: [v] * count for k, v in _with_units("Position", origin, unit).items()}
    if geometry.interval:
        clock = time_unit(geometry.time_unit) or "s"
        step, start = geometry.interval / seconds_in(clock), geometry.start / seconds_in(clock)
        clock = _SPELLINGS.get(clock, clock)
        metadata |= {"TimeIncrement": step, "TimeIncrementUnit": clock}
        if start and "T" in pages:
            times = start + step * indices[pages.index("T")].ravel()
            planes |= {"DeltaT": times.tolist(), "DeltaTUnit": [clock] * count}
    if planes:
        metadata["Plane"] = planes
    if picture.valid is not None and (bits := math.log2(picture.valid[1] + 1)) % 1 == 0:
        metadata["SignificantBits"] = int(bits)
    return {"ome": True, "metadata": metadata}


def _pixels(page: Any) -> Any:
    pixels = ElementTree.fromstring(page.parent.ome_metadata).find(".//{*}Pixels")
    return ElementTree.Element("Pixels") if pixels is None else pixels


def _unit(element: Any, key: str) -> str | None:
    """Return the unit of a length, or None if it is only "pixel" or the like."""
    return length_unit(element.get(f"{key}Unit", "um"))


def _length(element: Any, key: str) -> float:
    return float(element.get(key, 0)) * MILLIMETRES[_unit(element, key) or "mm"]


def _with_units(key: str, lengths: dict[str, float], unit: str) -> dict[str, Any]:
    named = {key + axis: length for axis, length in lengths.items()}
    return {**named, **{f"{name}Unit": unit for name in named}}
