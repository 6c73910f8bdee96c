"""Read and write ImageJ's calibration, and the colours in which it shows channels."""

from typing import Any

from fem_transport._io.formats.tiff.codes import (
    sides_and_origin,
    times_of,
    usable,
)
from fem_transport._io.geometry import Geometry
from fem_transport._io.picture import Picture
from fem_transport._io.units import MILLIMETRES, length_unit, seconds_in

_KEPT = ("unit", "mode", "min", "max", "LUTs", "Ranges", "Info", "Properties")


def geometry(page: Any, axes: str) -> Geometry:
    stated = page.parent.imagej_metadata
    times = times_of(stated.get("finterval", 0), stated.get("tunit"), axes)
    unit = length_unit(stated.get("unit"))
    depth = abs(float(stated.get("spacing", 1)))  # ImageJ leaves out a spacing of one unit.
    deep = "Z" in axes and ("spacing" in stated or "unit" in stated)
    named = str(stated.get("unit", "")).lower() not in ("", "pixel", "pixels")
    if not (named or deep) or not usable(depth, *page.resolution):
        return Geometry.upright(axes, **times)
    sides = {"X": 1 / page.resolution[0], "Y": 1 / page.resolution[1], "Z": depth}
    for axis in sides if unit else ():
        sides[axis] *= MILLIMETRES[length_unit(stated.get(f"{axis.lower()}unit")) or str(unit)]
    origin = [-float(stated.get(f"{axis.lower()}origin", 0)) * sides[axis] for axis in "XYZ"]
    return Geometry.upright(axes, sides, origin, measured=True, unit=unit, **times)


def extras(page: Any) -> dict[str, Any]:
    stated = page.parent.imagej_metadata
    return {"imagej": {k: stated[k] for k in _KEPT if k in stated}, "colormap": page.colormap}


def holds(picture: Picture, order: str) -> bool:
    """Tell whether ImageJ has the picture's type. It knows colour only as 8-bit RGB."""
    dtype = picture.values.dtype.str[1:]
    if "S" in order:
        return dtype == "u1" and picture.rgb and picture.channels == 3
    return dtype in ("u1", "u2", "i2", "f4")


def settings(picture: Picture, axes: str, order: str) -> dict[str, Any]:
    own, geometry = picture.extras.get("tiff", {}), picture.geometry
    metadata = {"axes": "".join(sorted(order, key="TZCYXS".index)), **own.get("imagej", {})}
    word = metadata.pop("unit", None)
    found: dict[str, Any] = {"imagej": True, "metadata": metadata}
    if geometry.measured:
        sides, origin = sides_and_origin(geometry, axes)
        found["resolution"] = 1 / sides["X"], 1 / sides["Y"]
        metadata |= {f"{axis.lower()}origin": -x / sides[axis] for axis, x in origin.items() if x}
        if geometry.unit:
            metadata["unit"] = geometry.unit.replace("Å", "angstrom")
        elif word and not length_unit(word):
            metadata["unit"] = word  # The file's unit is no length, as in a diffraction pattern.
        if "Z" in sides:
            metadata["spacing"] = sides["Z"]
    if geometry.interval:
        metadata["finterval"] = geometry.interval / seconds_in(geometry.time_unit)
        if geometry.time_unit:
            metadata["tunit"] = geometry.time_unit.replace("µ", "u").replace("μ", "u")
    tinted = own.get("colormap") is not None and picture.values.dtype.kind != "i"
    if tinted and picture.palette is None and "S" not in order:
        found |= {"colormap": own["colormap"], "photometric": None}
    return found
