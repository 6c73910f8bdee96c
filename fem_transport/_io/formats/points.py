"""Convert lists of points between a file's own convention and the indices of a picture's array."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fem_transport._arrays import Floats
from fem_transport._errors import InputError, flag
from fem_transport._fem.domain.scan import mapped
from fem_transport._io.formats.points_conventions import dimension_of
from fem_transport._io.formats.points_markups import Markups, read_markups
from fem_transport._io.formats.points_table import Table, read_table
from fem_transport._io.formats.points_text import File
from fem_transport._io.placement import Placement

type Columns = str | Sequence[str | int]

_SUFFIXES = (".csv", ".tsv", ".tab", ".txt", ".fcsv", ".json")


@dataclass(frozen=True)
class PointList:
    """This holds the points of a file, and what is needed to write the file again.

    Attributes:
        points: (m, d), as indices of the picture's array, or as the coordinates of a mesh.
        notes: what the user is to be warned of.
    """

    points: Floats
    notes: list[str]
    _content: Table | Markups
    _placement: Placement
    _off_plane: Floats  # This is the distance of each point in space from a flat picture.

    def write(self, file: Path, points: Floats, placement: Placement | None = None) -> None:
        """Write the same list with other points, which lie in the picture of `placement`."""
        suffixes = self._content.suffixes
        if file.suffix.lower() not in suffixes:
            endings = " or ".join(suffixes[:2])
            raise InputError(f"For these points -o must end in {endings}: not {file.name}.")
        matrix = self._content.convention.matrix(placement or self._placement, [])
        coordinates = mapped(matrix, np.hstack([points, self._off_plane]))
        self._content.write(file, coordinates.round(9) + 0.0)


def is_point_list(file: File) -> bool:
    return Path(file).suffix.lower() in _SUFFIXES


def read_points(file: File, placement: Placement, columns: Columns | None = None) -> PointList:
    """Read points that lie in the picture of `placement`.

    `columns` hold the array's indices, in order. They are names, or numbers from 1.
    """
    notes: list[str] = []
    content: Table | Markups
    if Path(file).suffix.lower() != ".json":
        listed = columns.split(",") if isinstance(columns, str) else columns
        named = None if listed is None else [str(column) for column in listed]
        content = read_table(file, placement, named, notes)
    elif columns is None:
        content = read_markups(file, notes)
    else:
        raise InputError(f"{file} says where its points are, so {flag('columns')} does not apply.")
    if not len(content.coordinates) or not np.isfinite(content.coordinates).all():
        raise InputError(f"{file} must hold points, and their coordinates must be finite.")
    matrix = np.linalg.inv(content.convention.matrix(placement, notes))
    indices = mapped(matrix, content.coordinates)
    points, off_plane = np.hsplit(indices, [dimension_of(placement)])
    if placement.to_domain is not None:
        outside = ((points < -1) | (points > placement.shape)).any(axis=1)
        if outside.mean() > 0.5:
            notes.append(
                f"Most points of {file} lie outside {placement.name}. Check their unit, and the "
                "order of their columns."
            )
    if (abs(off_plane) > 1).any():
        notes.append(
            f"Some points of {file} lie off the plane of {placement.name}. They are projected "
            "onto it, and written at the distance that they had."
        )
    return PointList(points, notes, content, placement, off_plane)
