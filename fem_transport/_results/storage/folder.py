"""A result folder is written whole or not at all, and never at the cost of a user's file.

The files are written into STAGING. Renaming that to INCOMING is the moment at which the new
result replaces the old one. Its files then move up, the summary last. If that is cut short,
`locate` still finds them, and the next save finishes the move.
"""

import json
import os
import re
import shutil
import zipfile
from collections.abc import Callable
from contextlib import AbstractContextManager, suppress
from pathlib import Path
from typing import Any

from fem_transport._atomic import check_writable, flush, move, scratch_folder, scratch_for, writing
from fem_transport._errors import InputError, flag, warn
from fem_transport._io.lock import locked

type Folder = str | os.PathLike[str]

CHECKPOINT = "checkpoint.npz"
SUMMARY = "summary.json"
ARRAYS = "result.npz"
ORIGINALS = "originals.npz"
SIGNATURE = b"fem-transport"  # This begins the comment of the archive ARRAYS.
STAGING = ".fem-transport-staging"
INCOMING = ".fem-transport-incoming"

# This file in INCOMING lists the files of the old result that the new one does not replace.
_STALE = "stale.txt"
FIELDS = ("field.nii.gz", "inverse_field.nii.gz")
WARPED = ("warped.nii.gz", "warped.tif", "warped.png", "warped.npy", "warped.nrrd", "warped.mha")
# Only a registration needs these, so a user's files of such names do not stand in others' way.
_REGISTERED = (
    *FIELDS,
    *WARPED,
    "jacobian.nii.gz",
    "jacobian.tif",
    "jacobian.npy",
    "jacobian.nrrd",
    "jacobian.mha",
    "comparison.png",
)
_FIXED_NAMES = (
    *(SUMMARY, ARRAYS, "path.xdmf", "path.h5", "overview.png", "path.gif"),
    *("distances.csv", "distances.png", "barycentre.png", "barycentre.nii.gz"),
    *("open_in_paraview.py", ORIGINALS),
)
_NUMBERED = re.compile(r"nifti/(path_\d+_)?frame_\d+\.nii\.gz|mesh(_\d+)?\.(xdmf|h5)")


def claim_folder(folder: Folder, *, overwrite: bool = False, registration: bool = False) -> None:
    """Raise now if a result could not be saved there later. This leaves no trace."""
    path = Path(folder)
    _check_free(path, overwrite, _FIXED_NAMES + _REGISTERED * registration)
    with _writing_to(path):
        check_writable(path)


def save_folder(
    folder: Folder, summary: dict[str, Any], write: Callable[[Path], None], *, overwrite: bool
) -> None:
    """Let `write` fill an empty directory, and make that and the summary the folder's result."""
    path = Path(folder)
    with locked(path):
        _check_free(path, overwrite)
        _save(path, summary, write, overwrite)


def _save(
    path: Path, summary: dict[str, Any], write: Callable[[Path], None], overwrite: bool
) -> None:
    with _writing_to(path), scratch_folder(path / STAGING) as staging:
        _move_in(path)
        write(staging)
        names = _files_in(staging)
        text = json.dumps({**summary, "files": names}, indent=1, allow_nan=False)
        (staging / SUMMARY).write_text(text + "\n")
        own = _own_files(path)
        (staging / _STALE).write_text("\n".join(own.difference(names)))
        flush(*staging.rglob("*"), staging)
        _set_aside(path, [name for name in (*names, SUMMARY) if name not in own], overwrite)
        staging.rename(path / INCOMING)
        _move_in(path)
        # A run that was killed while it wrote a checkpoint has left a part of one.
        shutil.rmtree(scratch_for(path / CHECKPOINT), ignore_errors=True)
        for name in (CHECKPOINT, f"{CHECKPOINT}.partial"):
            (path / name).unlink(missing_ok=True)


def locate(folder: Path, name: str) -> Path:
    """Find a file of the folder's newest whole result."""
    waiting = folder / INCOMING / name
    return waiting if waiting.exists() else folder / name


def holds_result(folder: Path) -> bool:
    """Tell whether a save has put a whole result there."""
    ours = bool(_own_files(folder)) or (folder / INCOMING).exists()
    return ours and locate(folder, SUMMARY).exists()


def _check_free(folder: Path, overwrite: bool, needed: tuple[str, ...] = _FIXED_NAMES) -> None:
    if os.path.lexists(folder) and not folder.is_dir():
        raise InputError(f"{folder} is a file, and a result is a folder. Choose another name.")
    if overwrite:
        return
    if holds_result(folder):
        raise InputError(
            f"{folder} already holds a result. Give {flag('overwrite', True)} to replace it, or "
            "choose another folder."
        )
    own = _own_files(folder)
    _set_aside(folder, [name for name in needed if name not in own], allowed=False)


def _set_aside(folder: Path, names: list[str], allowed: bool) -> None:
    """Rename those of the user's files whose names a result needs."""
    for taken in (folder / name for name in names if os.path.lexists(folder / name)):
        if not allowed:
            raise InputError(
                f"{taken} is not part of a result, and a result needs that name. Choose another "
                f"folder, or give {flag('overwrite', True)}, which keeps the file as "
                f"{taken.name}.kept."
            )
        kept = taken
        while os.path.lexists(kept):
            kept = kept.with_name(f"{kept.name}.kept")
        taken.rename(kept)
        warn(f"{taken} was not part of a result; it is now {kept.name}.")


def _own_files(folder: Path) -> set[str]:
    """List the files that an earlier save put there."""
    with suppress(OSError, ValueError, KeyError, TypeError):
        own = _known(json.loads((folder / SUMMARY).read_bytes())["files"])
        if ARRAYS in own:
            return {*own, SUMMARY}
    # A result whose summary is lost or damaged is still known by its archive.
    with suppress(OSError, zipfile.BadZipFile), zipfile.ZipFile(folder / ARRAYS) as archive:
        signature, *names = archive.comment.decode("ascii", "replace").split("\n")
        if signature == SIGNATURE.decode():
            return {SUMMARY, ARRAYS, *_known(names)}
    return set()


def _known(names: list[str]) -> set[str]:
    """Keep the names that a result can have, so that an edited list cannot remove other files."""
    return {
        name for name in names if name in _FIXED_NAMES + _REGISTERED or _NUMBERED.fullmatch(name)
    }


def _move_in(folder: Path) -> None:
    """Put a whole result that waits in INCOMING in the place of the old one."""
    incoming = folder / INCOMING
    if (incoming / SUMMARY).exists():
        (folder / SUMMARY).unlink(missing_ok=True)
        flush(folder)
        if (incoming / _STALE).exists():
            stale = [folder / name for name in _known((incoming / _STALE).read_text().split())]
            for file in stale:
                file.unlink(missing_ok=True)
            for inner in {file.parent for file in stale} - {folder}:
                with suppress(OSError):  # The user may keep something in it.
                    inner.rmdir()
            (incoming / _STALE).unlink()
        for name in _files_in(incoming):
            move([incoming / name], (folder / name).parent)
        flush(folder)
        move([incoming / SUMMARY], folder)
        flush(folder)
    shutil.rmtree(incoming, ignore_errors=True)


def _files_in(folder: Path) -> list[str]:
    names = (item.relative_to(folder).as_posix() for item in folder.rglob("*") if item.is_file())
    return sorted(name for name in names if name != SUMMARY)


def _writing_to(folder: Path) -> AbstractContextManager[None]:
    return writing(f"to the folder {folder}", " Choose another place for the result.")
