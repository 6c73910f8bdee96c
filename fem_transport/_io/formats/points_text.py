"""Read the rows, names and numbers of a point list, however a person or a spreadsheet saved it."""

import codecs
import contextlib
import csv
import io
import os
import re
import unicodedata
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fem_transport._arrays import Floats
from fem_transport._errors import InputError, flag

type File = str | os.PathLike[str]

_DELIMITERS = "\t;,| "  # The earlier wins a tie, so "1,5;2,5" has decimal commas.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = [f"cp{number}" for number in (1252, *range(1250, 1259), 874, 932, 936, 949, 950, 850)]
_NUMBER = {  # There is a pattern for each decimal mark.
    mark: re.compile(
        rf"[+-]?((\d+|[1-9]\d?\d?([{other} '’]\d\d\d)+)([{mark}]\d*)?|[{mark}]\d+)([eE][+-]?\d+)?",
        re.ASCII,
    )
    for mark, other in (".,", ",.")
}
_MISSING = re.compile(r"nan|n/?a|null|none|[+-]?inf(inity)?")


class Row(NamedTuple):
    line: int
    cells: list[str]

    def at(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""

    @property
    def is_comment(self) -> bool:
        """Whether the line starts with "#", other than in a name such as "#3"."""
        return bool(re.match(r"\s*#(\s|$)", self.cells[0]))

    @property
    def numeric(self) -> list[int]:
        """The columns that hold numbers."""
        return [] if self.is_comment else [i for i, c in enumerate(self.cells) if readings(c)]


def read_text(file: File) -> str:
    """Decode a file. Bytes of an unknown code page are kept, to be written back unchanged."""
    try:
        data = Path(file).read_bytes()
    except OSError as error:
        raise type(error)(f"{file} cannot be read: {error.strerror}.") from None
    marked = (name for mark, name in _BYTE_ORDER_MARKS.items() if data.startswith(mark))
    encoding = next(marked, "utf-8-sig")
    if encoding == "utf-8-sig" and 0 in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        return data.decode(encoding, "surrogateescape").lstrip("\ufeff").rstrip("\x1a\0")
    except UnicodeError:
        raise InputError(f"{file} is cut off, or is not text. Save it as CSV.") from None


def read_rows(file: File, dimension: int) -> list[Row]:
    """Read the rows that are not empty, split at the delimiter that gives the most points."""

    def split(text: str, delimiter: str) -> list[Row]:
        padded = delimiter == " " or re.search(rf'[{delimiter}] "[^"\n{delimiter}]', text)
        lines = io.StringIO(text, newline="")
        reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=bool(padded))
        rows = [Row(reader.line_num, cells) for cells in reader if "".join(cells).strip()]
        return [row for row in rows if not row.cells[0].lower().startswith(("sep=", "```"))]

    def points_found(delimiter: str) -> int:
        return sum(len(row.numeric) >= dimension for row in split(text[:100_000], delimiter))

    text = read_text(file)
    try:
        return split(text, max(_DELIMITERS, key=points_found))
    except csv.Error as error:
        raise InputError(f"{file} cannot be read as CSV ({error}).") from None


def plain(cell: str, code_page: str = "cp1252") -> str:
    """Strip a cell of its padding, its quotes and its typographic characters."""
    if not cell.isascii():
        if re.search("[\udc80-\udcff]", cell):
            cell = cell.encode(errors="surrogateescape").decode(code_page, "replace")
        cell = unicodedata.normalize("NFKC", cell).replace("−", "-")
    return cell.strip().strip("\"'")


def key(name: str, code_page: str = "cp1252") -> str:
    """Bring a name to the form in which names are compared."""
    return plain(name, code_page).lstrip("# ").casefold()


def find_name(name: str, header: Sequence[str]) -> int | None:
    """Find the column that the user means, in whichever code page the header is."""
    for code_page in (*_CODE_PAGES, "mac-roman"):
        with contextlib.suppress(ValueError):
            return [key(cell, code_page) for cell in header].index(key(name))
    return None


def is_value(cell: str) -> bool:
    """Tell whether a cell holds a number, or says that one is missing."""
    return bool(readings(cell) or _MISSING.fullmatch(key(cell)))


def readings(cell: str) -> dict[str, float]:
    """Read a cell as a number, once for each decimal mark under which it is one."""
    text = plain(cell)
    if negative := re.fullmatch(r"\((.+)\)|(.+)-", text):  # Accountants write these.
        text = f"-{negative[1] or negative[2]}"
    return {
        mark: float(re.sub(rf"[^\deE+\-{mark}]", "", text).replace(",", "."))
        for mark, pattern in _NUMBER.items()
        if pattern.fullmatch(text)
    }


def numbers(rows: Sequence[Row], columns: Sequence[int], largest: float, file: File) -> Floats:
    """Read the numbers in some columns. `largest` is the largest coordinate to be expected."""
    cells = [(row, column, readings(row.at(column))) for row in rows for column in columns]
    marks = {mark for *_, found in cells if len(found) == 1 for mark in found}
    values = []
    for row, column, found in cells:
        cell = plain(row.at(column))
        if not found:
            raise InputError(
                f"Line {row.line} of {file} has {cell[:40]!r} in column {column + 1}, where a "
                "coordinate should be. Correct it, or choose other columns with "
                f"{flag('columns')}."
            )
        value, other = min(found.values(), key=abs), max(found.values(), key=abs)
        # Only a cell like 1,234 has two values. The other cells may show the decimal mark.
        if value != other and largest > 1000 and len(marks) == 1:
            value = found[next(iter(marks))]
        elif value != other and largest > 1000 and not marks and "," in cell:
            raise InputError(
                f"In line {row.line} of {file}, the comma in {cell} may mark decimals or "
                "thousands. Write the numbers with decimal points and without separators."
            )
        values.append(value)
    return np.reshape(values, (-1, len(columns)))
