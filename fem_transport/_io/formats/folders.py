"""List the pictures in a folder, in the order in which people number them."""

import re
from collections.abc import Sequence
from decimal import Decimal
from pathlib import Path

from fem_transport._errors import InputError
from fem_transport._io.formats.files import known_suffix
from fem_transport._io.formats.guards import is_dicom

_COUNTER = r"[0-9]+"
# A chain with several points, such as a date, holds no decimals.
_DECIMAL = r"(?<![0-9][.,])[0-9]+(?:[.,][0-9]+(?![.,]?[0-9]))?(?:e[+-][0-9]{1,3})?|[0-9]+"


def picture_files(folder: Path) -> list[Path]:
    """List a folder's pictures in the order of their numbers. A DICOM folder has none."""
    files = [file for file in folder.iterdir() if file.is_file() and file.name[0] != "."]
    if any(not known_suffix(file) and is_dicom(file) for file in files):
        return []
    suffixes = {file: suffix for file in files if (suffix := known_suffix(file))}
    pictures = [file for file in suffixes if suffixes[file] != ".img"]
    if not pictures:
        raise InputError(f"{folder} is a folder with no images in it.")
    if len(kinds := {suffixes[file] for file in pictures}) > 1:
        raise InputError(
            f"{folder} holds images of several kinds ({', '.join(sorted(kinds))}), so it is not "
            "clear which are the frames. Name the files, in their order."
        )
    return _by_numbers(sorted(pictures))[0]


def unshuffled(files: Sequence[Path]) -> list[Path]:
    """Undo the alphabetical order in which a shell lists numbered files, such as 1, 10, 2.

    Any other order is the user's own, and stays.
    """
    names = [str(file) for file in files]
    letters = [re.sub(r"[\W_]", "", name) for name in names]  # Most locales skip punctuation.
    if len(set(names)) == len(names) > 2 and (names == sorted(names) or letters == sorted(letters)):
        ordered, alike = _by_numbers(files)
        if alike:
            return ordered
    return list(files)


def _by_numbers(files: Sequence[Path]) -> tuple[list[Path], bool]:
    """Sort the files, and tell whether their names differ only in their numbers."""

    def split(number: str) -> list[tuple[Decimal | str, ...]]:
        parts = (enumerate(re.split(f"({number})", str(file).lower())) for file in files)
        return [tuple(Decimal(p.replace(",", ".")) if i % 2 else p for i, p in n) for n in parts]

    def patterns(keys: list[tuple[Decimal | str, ...]]) -> int:
        return len({key[::2] for key in keys})

    # A hyphen is a minus sign only if some names have it where others do not.
    keys = min(split(_DECIMAL), split(f"-?(?:{_DECIMAL})"), key=patterns)
    # If both 1.1 and 1.10 are there, then a point only separates two counters.
    if len(set(keys)) < len(set(counters := split(_COUNTER))):
        keys = counters
    ordered = sorted(zip(keys, files, strict=True), key=lambda pair: pair[0])
    return [file for _, file in ordered], patterns(keys) == 1
