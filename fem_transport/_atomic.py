"""Write files so that they appear whole or not at all.

Everything is written into a scratch folder first. It is then flushed to the disk and renamed.
"""

import hashlib
import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from fem_transport._errors import InputError


@contextmanager
def replacing(file: Path) -> Iterator[Path]:
    """Yield a scratch file of the same name, which replaces `file` if the block succeeds."""
    if file.is_dir():
        raise InputError(f"{file} is a folder. Give the name of a file.")
    with writing(file), scratch_folder(scratch_for(file)) as scratch:
        yield scratch / file.name
        # Some formats write a second file beside their header.
        written = list(scratch.iterdir())
        flush(*written)
        move(written, file.parent)


def scratch_for(file: Path) -> Path:
    """Return a hidden path beside a file.

    The name is fixed, so that the next run finds and removes what a killed run has left.
    """
    digest = hashlib.sha256(os.fsencode(file.name)).hexdigest()[:16]
    return file.parent / f".fem-transport-{digest}"


@contextmanager
def scratch_folder(folder: Path) -> Iterator[Path]:
    """Yield an empty folder, and remove it afterwards with whatever is left in it."""
    shutil.rmtree(folder, ignore_errors=True)
    with created(folder):
        try:
            yield folder
        finally:
            shutil.rmtree(folder, ignore_errors=True)


@contextmanager
def created(folder: Path) -> Iterator[None]:
    """Make a folder and its parents. Those that are new and stay empty are removed again."""
    missing = [path for path in (folder, *folder.parents) if not os.path.lexists(path)]
    try:
        folder.mkdir(parents=True, exist_ok=True)
        yield
    finally:
        for path in missing:
            with suppress(OSError):
                path.rmdir()


def check_writable(folder: Path) -> None:
    """Raise now if a file could not be written into the folder later. This leaves no trace."""
    with created(folder), tempfile.TemporaryFile(dir=folder, buffering=0) as probe:
        probe.write(b"\0")


def flush(*paths: Path) -> None:
    """Wait until these files, or the entries of these folders, are on the disk."""
    for path in paths:
        descriptor = os.open(path, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        except OSError:
            if not path.is_dir():  # Some network file systems cannot flush a folder.
                raise
        finally:
            os.close(descriptor)


def move(files: Iterable[Path], folder: Path) -> None:
    """Rename files into a folder, where they replace those of the same names."""
    folder.mkdir(exist_ok=True)
    for file in files:
        file.replace(folder / file.name)


@contextmanager
def writing(target: Path | str, advice: str = "") -> Iterator[None]:
    """Make an error of the operating system within the block say what was being written."""
    try:
        yield
    except OSError as error:
        if str(error).startswith("Cannot write"):  # An inner block has said it already.
            raise
        raise type(error)(f"Cannot write {target}: {error.strerror or error}.{advice}") from error
