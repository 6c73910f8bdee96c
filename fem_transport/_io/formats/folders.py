"""The pictures in a folder, in the order in which people number them."""

import re
from pathlib import Path

from fem_transport._errors import InputError
from fem_transport._io.formats.files import known_suffix
from fem_transport._io.formats.guards import is_dicom


def picture_files(folder: Path) -> list[Path]:
    """All of them, with frame_2 before frame_10. A folder of DICOM files has none."""
    files = [file for file in folder.iterdir() if file.is_file() and file.name[0] != "."]
    if any(not known_suffix(file) and is_dicom(file) for file in files):
        return []
    suffixes = {file: suffix for file in files if (suffix := known_suffix(file))}
    pictures = sorted((file for file in suffixes if suffixes[file] != ".img"), key=_natural)
    if not pictures:
        raise InputError(f"{folder} is a folder with no images in it.")
    if len(kinds := {suffixes[file] for file in pictures}) > 1:
        raise InputError(
            f"{folder} holds images of several kinds ({', '.join(sorted(kinds))}), so it is not "
            "clear which are the frames. Name the files, in their order."
        )
    return pictures


def _natural(file: Path) -> list[int | str]:
    parts = re.split(r"([0-9]+)", file.name.lower())
    return [int(part) if index % 2 else part for index, part in enumerate(parts)]
