"""Lists of points as people and spreadsheets save them. Other columns stay text."""

import codecs
import csv
import io
import os
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fem_transport._arrays import Floats
from fem_transport._errors import InputError

type File = str | os.PathLike[str]

_SUFFIXES = (".csv", ".tsv", ".tab", ".txt")
_DELIMITERS = "\t;,| "  # the earlier wins a tie: "1,5;2,5" has decimal commas
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_NUMBER = re.compile(r"[+-]?([0-9]+[.,]?[0-9]*|[.,][0-9]+)(e[+-]?[0-9]+)?", re.IGNORECASE)
_MISSING = re.compile(r"nan|n/?a|null|none|[+-]?inf")
_THOUSANDS = re.compile(r"[+-]?[1-9][0-9]{0,2},[0-9]{3}")
# Headers that name the array's axes, in order, and those that only mark columns as coordinates.
_AXES = ("plane|slice", "rows?|r", "col|cols|columns?|c")
_COORDINATE = re.compile(r"[xyzijk]|axis.?[0-9]")
_COUNTER = re.compile(r"|id|index|label|name|n|no|nr|number|point")


class Row(NamedTuple):
    line: int
    cells: list[str]


@dataclass(frozen=True)
class PointList:
    """A table, of which some columns are coordinates along the array's axes."""

    header: list[str]  # empty if the file has none
    rows: list[Row]
    columns: list[int]
    points: Floats
    notes: list[str]

    def write(self, file: Path, points: Floats) -> None:
        """The same table with other coordinates: commas, or tabs for .tsv, and decimal points."""
        with file.open("w", newline="", encoding="utf-8", errors="surrogateescape") as stream:
            tabs = file.suffix.lower() in (".tsv", ".tab")
            table = csv.writer(stream, delimiter="\t" if tabs else ",", lineterminator="\r\n")
            table.writerows([self.header] if self.header else [])
            for row, point in zip(self.rows, (points.round(9) + 0.0).tolist(), strict=True):
                moved = dict(zip(self.columns, point, strict=True))
                table.writerow(moved.get(index, cell) for index, cell in enumerate(row.cells))


def is_point_list(file: File) -> bool:
    return Path(file).suffix.lower() in _SUFFIXES


def read_points(
    file: File, dimension: int, side: int, columns: Sequence[str] | None = None
) -> PointList:
    """Read points of a picture with `side` pixels. `columns` are names, or numbers from 1."""
    rows = _table(_text(file), dimension, file)
    first = next((i for i, row in enumerate(rows) if len(_numeric(row)) >= dimension), None)
    if first is None:
        raise InputError(f"{file} holds no points: no line has {dimension} numbers.")
    header, start = _header(rows[:first], dimension)
    data = [row for row in rows[start:] if not _is_comment(row)]
    notes: list[str] = []
    if columns is None:
        chosen = _find_columns(header, data, dimension, notes)
    else:
        chosen = _named_columns(columns, header, dimension, file)
    for row in data:
        if header and any(cell.strip() for cell in row.cells[len(header) :]):
            raise InputError(
                f"Line {row.line} of {file} has more columns than the header. If its numbers "
                "have decimal commas, separate the columns with semicolons."
            )
    return PointList(header, data, chosen, _coordinates(data, chosen, side, file), notes)


def _text(file: File) -> str:
    """Bytes of an unknown code page are kept as they are: only text columns can hold them."""
    try:
        data = Path(file).read_bytes()
    except OSError as error:
        raise type(error)(f"{file} cannot be read: {error.strerror}.") from None
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and 0 in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        return data.decode(encoding, "surrogateescape").lstrip("\ufeff").rstrip("\x1a\0")
    except UnicodeError:
        raise InputError(f"{file} is cut off, or is not text. Save it as CSV.") from None


def _table(text: str, dimension: int, file: File) -> list[Row]:
    """The rows that are not empty, by the delimiter that gives the most points."""

    def split(text: str, delimiter: str) -> list[Row]:
        lines = io.StringIO(text, newline="")
        reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=delimiter == " ")
        rows = [Row(reader.line_num, cells) for cells in reader if "".join(cells).strip()]
        return [row for row in rows if not row.cells[0].lower().startswith("sep=")]

    def points_found(delimiter: str) -> int:
        return sum(len(_numeric(row)) >= dimension for row in split(text[:100_000], delimiter))

    try:
        return split(text, max(_DELIMITERS, key=points_found))
    except csv.Error as error:
        raise InputError(f"{file} cannot be read as CSV ({error}).") from None


def _header(above: list[Row], d: int) -> tuple[list[str], int]:
    """The header among the rows above the first point, and the row at which the data start."""

    def is_value(cell: str) -> bool:
        return bool(_NUMBER.fullmatch(_plain(cell)) or _MISSING.fullmatch(_key(cell)))

    headers = []
    for index, row in enumerate(above):
        cells = row.cells
        if _is_comment(row):  # as NumPy writes a header
            name = cells[0].strip().lstrip("# ")
            cells = [name, *cells[1:]] if name else cells[1:]
        if sum(bool(cell.strip()) and not is_value(cell) for cell in cells) >= d:
            headers.append((cells, index + 1))
    if headers:
        # The last, unless a line of units follows the one that names the coordinates.
        known = [found for found in headers if any(map(_is_coordinate, _names(found[0])))]
        return (known or headers)[-1]
    # A title is skipped, but not a point that lacks a coordinate.
    faulty = (i for i, row in enumerate(above) if row.cells[1:] and any(map(is_value, row.cells)))
    return [], next(faulty, len(above))


def _find_columns(header: list[str], data: list[Row], d: int, notes: list[str]) -> list[int]:
    """Columns that the header names as coordinates, or else the first with numbers."""
    names = _names(header)
    by_axis = [[i for i, n in enumerate(names) if re.fullmatch(axis, n)] for axis in _AXES[-d:]]
    if all(by_axis):
        return [found[0] for found in by_axis]
    numeric = sorted({index for row in data[:100] for index in _numeric(row)})
    marked = [i for i, name in enumerate(names) if _COORDINATE.fullmatch(name)]
    unnumbered = [i for i in numeric if i >= len(names) or not _COUNTER.fullmatch(names[i])]
    found = next(option for option in (marked, unnumbered, numeric) if len(option) >= d)
    labels = [header[i].strip() if i < len(header) else str(i + 1) for i in found[:d]]
    if len(found) > d or (d == 2 and [_key(label)[:1] for label in labels] == ["x", "y"]):
        axes = "the row (down) and the column (across)" if d == 2 else "the array's three indices"
        notes.append(
            f"The columns {', '.join(labels)} are read as {axes}. Choose others, or another "
            f"order, as in --columns {','.join(reversed(labels))}."
        )
    return found[:d]


def _named_columns(columns: Sequence[str], header: list[str], d: int, file: File) -> list[int]:
    known = {_key(cell): index for index, cell in enumerate(header)}
    chosen = [
        known.get(_key(name), int(name) - 1 if re.fullmatch(r" *[0-9]{1,9} *", name) else -1)
        for name in columns
    ]
    if len(chosen) != d or len(set(chosen)) != d or min(chosen) < 0:
        raise InputError(
            f"--columns takes {d} different columns of {file}, by their names in the header or "
            f"by numbers from 1, not {','.join(columns)}."
        )
    return chosen


def _coordinates(data: list[Row], columns: list[int], side: int, file: File) -> Floats:
    cells = [
        (row.line, index, _plain(row.cells[index]) if index < len(row.cells) else "")
        for row in data
        for index in columns
    ]
    for line, index, cell in cells:
        if not _NUMBER.fullmatch(cell):
            raise InputError(
                f"Line {line} of {file} has {cell[:40]!r} in column {index + 1}, where a "
                "coordinate should be. Correct it, or choose other columns with --columns."
            )
    commas = [(line, cell) for line, _, cell in cells if "," in cell]
    if commas and side > 1000 and all(_THOUSANDS.fullmatch(cell) for _, cell in commas):
        raise InputError(
            f"In line {commas[0][0]} of {file}, the comma in {commas[0][1]} may mark decimals or "
            "thousands. Write the numbers with decimal points and without separators."
        )
    return np.reshape([float(cell.replace(",", ".")) for _, _, cell in cells], (-1, len(columns)))


def _numeric(row: Row) -> list[int]:
    if _is_comment(row):
        return []
    return [index for index, cell in enumerate(row.cells) if _NUMBER.fullmatch(_plain(cell))]


def _names(header: list[str]) -> list[str]:
    """The names of the columns, without their units."""
    return [re.sub(r"[ _]*([(\[].*|(?<=[ _])(px|pixels?))$", "", _key(cell)) for cell in header]


def _is_coordinate(name: str) -> bool:
    return any(re.fullmatch(pattern, name) for pattern in (_COORDINATE.pattern, *_AXES))


def _is_comment(row: Row) -> bool:
    """A line after "#", unless that only starts a name such as "#3"."""
    return bool(re.match(r"\s*#(\s|$)", row.cells[0]))


def _plain(cell: str) -> str:
    return unicodedata.normalize("NFKC", cell).replace("−", "-").strip().strip("\"'")


def _key(name: str) -> str:
    return _plain(name).lstrip("# ").casefold()
