"""Read and write 3D Slicer's markups (.mrk.json). Only the control points' positions change."""

import copy
import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from fem_transport._arrays import Floats
from fem_transport._errors import InputError
from fem_transport._io.formats.points_conventions import Convention
from fem_transport._io.formats.points_text import File, read_text


@dataclass(frozen=True)
class Markups:
    document: Any
    coordinates: Floats
    convention: Convention = Convention("3D Slicer", axes="LPS")
    suffixes: tuple[str, ...] = (".json",)

    def write(self, file: Path, coordinates: Floats) -> None:
        document = copy.deepcopy(self.document)
        for (point, to_lps), position in zip(_placed(document), coordinates, strict=True):
            point["position"] = (position / to_lps).tolist()
        content = json.dumps(document, indent=4, ensure_ascii=False)
        file.write_text(content + "\n", encoding="utf-8", errors="surrogateescape")


def read_markups(file: File, notes: list[str]) -> Markups:
    content = read_text(file)
    try:
        document = json.loads(content)
        positions = [np.reshape(p["position"], 3) * to_lps for p, to_lps in _placed(document)]
    except (ValueError, LookupError, TypeError, AttributeError) as error:
        raise InputError(
            f"{file} cannot be read as markups of 3D Slicer: it is damaged, or something else "
            f"({type(error).__name__}: {error})."
        ) from None
    if not positions:
        raise InputError(f"{file} holds no points: none of its control points is placed.")
    if any(markup.get("type") in ("ROI", "Plane") for markup in document["markups"]):
        notes.append(f"Of the boxes and planes in {file}, only the control points are carried.")
    return Markups(document, np.array(positions))


def _placed(document: Any) -> list[tuple[dict[str, Any], Floats]]:
    """List the control points that have a position, each with its factors to LPS millimetres."""
    points = []
    for markup in document["markups"]:
        signs = {"LPS": (1, 1, 1), "RAS": (-1, -1, 1)}[markup.get("coordinateSystem", "LPS")]
        unit = markup.get("coordinateUnits", "mm")  # This is a name, or a list that starts with it.
        size = {"mm": 1.0, "um": 1e-3}[unit if isinstance(unit, str) else unit[0]]
        points += [
            (point, np.multiply(signs, size))
            for point in markup.get("controlPoints", [])
            if point.get("positionStatus", "defined") == "defined" and "position" in point
        ]
    return points
