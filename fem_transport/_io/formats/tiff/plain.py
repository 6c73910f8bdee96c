"""Handle any other TIFF file. It may have a resolution for printing, or be a GeoTIFF on a map."""

from typing import Any

from fem_transport._io.formats.tiff.codes import sides_and_origin, usable
from fem_transport._io.geometry import Geometry
from fem_transport._io.picture import Picture
from fem_transport._io.units import MILLIMETRES

_PRINT_UNITS = {2: "inch", 3: "cm"}
_SCALE, _TIE_POINT = 33550, 33922
_MAP_TAGS = (_SCALE, _TIE_POINT, 34264, 34735, 34736, 34737)
_PROJECTED = 1  # A map of this model is in lengths, and not in degrees.


def geometry(page: Any, axes: str) -> Geometry:
    """Read a map's geometry, or a resolution for printing, which does not count as measured."""
    scale, tie = page.tags.valueof(_SCALE), page.tags.valueof(_TIE_POINT)
    if scale and tie and (page.geotiff_tags or {}).get("GTModelTypeGeoKey") == _PROJECTED:
        across, down = (MILLIMETRES["m"] * side for side in scale[:2])
        east, north = (MILLIMETRES["m"] * place for place in tie[3:5])
        origin = east - tie[0] * across, -north - tie[1] * down, 0
        if usable(across, down):
            sides = {"X": across, "Y": down, "Z": min(across, down)}
            return Geometry.upright(axes, sides, origin, measured=True, unit="m")
    unit = _PRINT_UNITS.get(page.tags.valueof("ResolutionUnit", 2))
    if unit is None or "XResolution" not in page.tags or not usable(*page.resolution):
        return Geometry.upright(axes)
    across, down = (MILLIMETRES[unit] / dots for dots in page.resolution)
    return Geometry.upright(axes, {"X": across, "Y": down}, unit=unit)


def extras(page: Any) -> dict[str, Any]:
    tags = {t.code: (t.code, t.dtype, t.count, t.value) for t in page.tags if t.code in _MAP_TAGS}
    return {"map": tags, "size": (page.imagelength, page.imagewidth)}


def settings(picture: Picture, axes: str, order: str) -> dict[str, Any]:
    own, geometry = picture.extras.get("tiff", {}), picture.geometry
    sides, origin = sides_and_origin(geometry, axes)
    found: dict[str, Any] = {"metadata": {"axes": order}}
    for code, unit in _PRINT_UNITS.items():
        if unit == geometry.unit:
            found |= {"resolution": (1 / sides["X"], 1 / sides["Y"]), "resolutionunit": code}
    tags = dict(own.get("map", {}))
    if tags and geometry.unit == "m":
        tags[_SCALE] = _SCALE, "d", 3, (sides["X"], sides["Y"], 0)
        tags[_TIE_POINT] = _TIE_POINT, "d", 6, (0, 0, 0, origin["X"], -origin["Y"], 0)
    elif own.get("size") != picture.shape[-2:]:
        tags = {}
    return found | {"extratags": [(*tag, True) for tag in tags.values()]}
