"""Read and write point lists that are tables. All cells but the coordinates stay text."""

import csv
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from fem_transport._arrays import Floats
from fem_transport._errors import InputError, flag
from fem_transport._io.formats import points_text as text
from fem_transport._io.formats.points_conventions import (
    XYZ,
    Convention,
    axes_from_x,
    dimension_of,
    name_and_unit,
    recognise,
)
from fem_transport._io.formats.points_text import File, Row, key, plain
from fem_transport._io.placement import Placement

_COUNTER = re.compile(r"|id|index|label|name|n|no|nr|number|point|level_\d|unnamed: 0[.\d]*")
_TOTAL = re.compile(r"((grand |sub)?totale?s?|sum|summe|somme|suma|gesamt|totaal):?")
_STATISTIC = re.compile(r"(mean|average|median|sd|std|stdev|min|max|count):?")
_FCSV_COLUMNS = "id,x,y,z,ow,ox,oy,oz,vis,sel,lock,label,desc,associatedNodeID"


@dataclass(frozen=True)
class Table:
    head: list[Row]  # These rows are written above the points.
    rows: list[Row]
    columns: list[int]
    convention: Convention
    coordinates: Floats
    suffixes: tuple[str, ...] = (".csv", ".tsv", ".tab", ".txt", "")

    def write(self, file: Path, coordinates: Floats) -> None:
        """Write decimal points, and commas between the columns, or tabs in a .tsv file."""
        with file.open("w", newline="", encoding="utf-8", errors="surrogateescape") as stream:
            tabs = file.suffix.lower() in (".tsv", ".tab")
            ending = "\n" if file.suffix.lower() == ".fcsv" else "\r\n"
            table = csv.writer(stream, delimiter="\t" if tabs else ",", lineterminator=ending)
            table.writerows(row.cells for row in self.head)
            for row, point in zip(self.rows, coordinates.tolist(), strict=True):
                moved = dict(zip(self.columns, point, strict=True))
                table.writerow(moved.get(index, cell) for index, cell in enumerate(row.cells))


def read_table(
    file: File, placement: Placement, named: Sequence[str] | None, notes: list[str]
) -> Table:
    """Read a table of points. `named` lists the columns that the user has chosen, if any."""
    d = dimension_of(placement)
    rows = text.read_rows(file, d)
    if all(len(row.numeric) < d for row in rows):
        raise InputError(f"{file} holds no points: no line has {d} numbers.")
    if Path(file).suffix.lower() == ".fcsv" or key(rows[0].cells[0]).startswith("markups fid"):
        return _fiducials(file, rows, named)
    above, header, data = _split(rows, d, named)
    if header and _lacks_index_name(header, data):
        header = Row(header.line, ["", *header.cells])
    names = header.cells if header else []
    if named is not None:
        convention, columns = Convention(), _named_columns(named, names, d, file)
    else:
        found = recognise(names, d)
        convention, columns = found or (Convention(axes="listed"), _only(names, data, d, file))
    below = []
    while header and _describes(data[0], columns):
        below.append(data.pop(0))
    head = [*(above if convention.program else []), header, *below] if header else []
    across = columns[-1 if convention.axes == "array" else 0]
    name, unit = name_and_unit(header.at(across) if header else "")
    units = [unit if name else "", *(name_and_unit(row.at(across))[1] for row in below)]
    stated = convention.stating(next(filter(None, units), ""))
    if named is None:
        if convention is XYZ and stated.unit and placement.to_domain is not None:
            stated = replace(stated, axes="xyz")  # Lengths are not indices, so x runs across.
            columns = stated.columns(names, d) or columns
        convention = stated
        notes += _doubts(convention, [plain(names[i]) for i in columns if names[i:]], placement)
    elif stated.unit and placement.to_domain is not None:
        notes.append(f"{flag('columns')} takes pixels, although {file} says {stated.unit}.")

    data = _without_summaries(data, columns, file, notes)
    for row in data:
        if names and any(cell.strip() for cell in row.cells[len(names) :]):
            raise InputError(
                f"Line {row.line} of {file} has more columns than the header. If its numbers "
                "have decimal commas, separate the columns with semicolons."
            )
    largest = np.inf if convention.unit else max(placement.shape)
    coordinates = text.numbers(data, columns, largest, file)
    if (
        len(data) > 3
        and coordinates.any()
        and np.allclose(coordinates[:-1].sum(0), coordinates[-1])
    ):
        notes.append(f"Line {data[-1].line} of {file} is read as a point, but may hold totals.")
    return Table(head, data, columns, convention, coordinates)


def _fiducials(file: File, rows: list[Row], named: Sequence[str] | None) -> Table:
    """Read 3D Slicer's .fcsv format, which is in RAS unless it says otherwise."""
    if named is not None:
        raise InputError(f"{file} says where its points are, so {flag('columns')} does not apply.")
    head = [row for row in rows if row.cells[0].startswith("#")]
    pairs = (",".join(row.cells).partition("=") for row in head)
    settings = {key(name): key(value).strip(",") for name, _, value in pairs}
    system = settings.get("coordinatesystem", "ras")
    columns = XYZ.columns(settings.get("columns", _FCSV_COLUMNS).split(","), 3)
    if system not in ("0", "ras", "1", "lps") or columns is None:
        raise InputError(f"{file} must have the columns x, y and z, in LPS or RAS coordinates.")
    convention = Convention("3D Slicer", axes="LPS" if system in ("1", "lps") else "RAS")
    data = [row for row in rows if not row.cells[0].startswith("#")]
    coordinates = text.numbers(data, columns, 0, file)
    return Table(head, data, columns, convention, coordinates, (".fcsv", ".csv", ".txt", ""))


def _split(
    rows: list[Row], d: int, named: Sequence[str] | None
) -> tuple[list[Row], Row | None, list[Row]]:
    """Find the rows above the header, the header, and the rows below it."""

    def names_coordinates(cells: list[str]) -> bool:
        if named and all(text.find_name(name, cells) is not None for name in named):
            return True
        return recognise(cells, d) is not None

    def has_names(cells: list[str]) -> bool:
        words = [cell for cell in cells if cell.strip() and not text.is_value(cell)]
        return len(words) >= d and any(name_and_unit(word)[0].strip("-") for word in words)

    numbered = ["", *map(str, range(len(rows[0].cells) - 1))]
    if [plain(cell) for cell in rows[0].cells] == numbered and rows[1:] and rows[1].at(0).strip():
        return [], rows[0], rows[1:]  # pandas numbers the columns of a bare array.
    first = next(i for i, row in enumerate(rows) if len(row.numeric) >= d)
    last = max(i for i, row in enumerate(rows[: first + 20]) if len(row.numeric) >= d)
    texts = [(i, _uncommented(row, rows[first])) for i, row in enumerate(rows[:last])]
    known = [(i, cells) for i, cells in texts if not rows[i].numeric and names_coordinates(cells)]
    # A comment is a header only if it is as wide as the data.
    others = [
        (i, cells)
        for i, cells in texts[:first]
        if has_names(cells) and (not rows[i].is_comment or len(cells) == len(rows[first].cells))
    ]
    if not known and not others:
        # A title is skipped, but not a point that lacks a coordinate.
        faulty = (i for i in range(first) if any(map(text.is_value, rows[i].cells)))
        start = next((i for i in faulty if rows[i].cells[1:]), first)
        return [], None, [row for row in rows[start:] if not row.is_comment]
    at, cells = known[0] if known else others[-1]
    below = [row for row in rows[at + 1 :] if not row.is_comment and row.cells != cells]
    return rows[:at], Row(rows[at].line, cells), below


def _lacks_index_name(header: Row, data: list[Row]) -> bool:
    """Tell whether the rows start with an index that has no heading, as pandas and R can write."""
    if not data or any(
        len(row.cells) != len(header.cells) + 1 or not row.cells[-1].strip() for row in data
    ):
        return False
    index = [plain(row.cells[0]) for row in data]
    counts = ([str(first + i) for i in range(len(data))] for first in (0, 1))
    return index in counts or not any(map(text.readings, index))


def _uncommented(row: Row, point: Row) -> list[str]:
    """Remove the "# " that NumPy puts before a header, unless a column is called "#"."""
    if not row.is_comment:
        return row.cells
    if name := row.cells[0].strip().lstrip("# "):
        return [name, *row.cells[1:]]
    return row.cells[1:] if len(row.cells) > len(point.cells) else row.cells


def _describes(row: Row, columns: list[int]) -> bool:
    """Tell whether a row under the header gives units, or repeats the axes as TrackMate does."""
    names = {name_and_unit(row.at(column))[0] for column in columns}
    is_blank = not any(row.at(column).strip() for column in columns)
    return set(row.numeric) <= {0} and not is_blank and names <= {"", "-", "x", "y", "z"}


def _named_columns(named: Sequence[str], header: list[str], d: int, file: File) -> list[int]:
    def column(name: str) -> int:
        if (found := text.find_name(name, header)) is not None:
            return found
        return int(name) - 1 if re.fullmatch(r" *[0-9]{1,9} *", name) else -1

    chosen = [column(name) for name in named]
    if len(chosen) != d or len(set(chosen)) != d or min(chosen) < 0:
        raise InputError(
            f"{flag('columns')} takes {d} different columns of {file}, by their names in the "
            f"header or by numbers from 1, not {','.join(named)}."
        )
    return chosen


def _only(header: list[str], data: list[Row], d: int, file: File) -> list[int]:
    """Return the columns that hold numbers, and refuse a table that has too many of them."""
    numeric = sorted({index for row in data[:100] for index in row.numeric})
    uncounted = [i for i in numeric if i >= len(header) or not _COUNTER.fullmatch(key(header[i]))]
    if len(found := uncounted if len(uncounted) >= d else numeric) == d:
        return found
    labels = [(plain(header[i]) if header[i:] else "") or str(i + 1) for i in found]
    labels = [
        label if "," not in label else str(i + 1) for label, i in zip(labels, found, strict=True)
    ]
    example = ",".join(labels[-d:])
    raise InputError(
        f"{file} has numbers in the columns {', '.join(labels)}, and it is not clear which are "
        f"the coordinates. Name those of {_indices(d)}, in that order, as in {flag('columns')} "
        + (f'"{example}".' if " " in example else f"{example}.")
    )


def _doubts(convention: Convention, labels: list[str], placement: Placement) -> list[str]:
    """Warn if x and y are read in the file's order, and that is not the picture's."""
    d = dimension_of(placement)
    letters = [key(label)[:1] for label in labels]
    usual = ["xyz"[place] for place in np.argsort(axes_from_x(placement))]
    if convention.axes != "listed" or letters == usual or sorted(letters) != sorted(usual):
        return []
    advised = ",".join(labels[letters.index(letter)] for letter in usual)
    return [
        f"The columns {', '.join(labels)} are read in this order, as {_indices(d)}. If x runs "
        f"across the picture, give {flag('columns', advised)}. To confirm the order, give "
        f"{flag('columns', ','.join(labels))}."
    ]


def _indices(d: int) -> str:
    return "the row (down) and the column (across)" if d == 2 else "the array's indices"


def _without_summaries(
    data: list[Row], columns: list[int], file: File, notes: list[str]
) -> list[Row]:
    """Drop rows of statistics. A label such as "mean" counts only if the numbers bear it out."""

    def equals(row: Row, statistic: Callable[..., Floats]) -> bool:
        if len(kept) < 2 or not set(columns) <= set(row.numeric):
            return False
        values = text.numbers([*kept, row], columns, 0, file)
        return np.allclose(statistic(values[:-1], axis=0), values[-1], atol=0.05)

    kept: list[Row] = []
    dropped: list[int] = []
    for row in data:
        labels = (
            (i, key(c)) for i, c in enumerate(row.cells) if c.strip() and not text.readings(c)
        )
        place, label = next(labels, (0, ""))
        if _TOTAL.fullmatch(label):
            is_summary = bool(kept) and (place <= max(columns) or equals(row, np.sum))
        elif _STATISTIC.fullmatch(label):
            follows = bool(dropped) and dropped[-1] > kept[-1].line
            is_summary = follows or (label.startswith(("mean", "av")) and equals(row, np.mean))
        else:
            is_summary = False
        if is_summary:
            dropped.append(row.line)
        else:
            kept.append(row)
    if dropped:
        lines = ", ".join(map(str, dropped))
        notes.append(f"Totals and other statistics are left out: line {lines} of {file}.")
    return kept
