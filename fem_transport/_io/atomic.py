"""Single files that appear whole or not at all."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from fem_transport._errors import InputError


@contextmanager
def writing(file: Path) -> Iterator[None]:
    """Name the file in an error of the system."""
    try:
        yield
    except OSError as error:
        raise type(error)(f"Cannot write {file}: {error.strerror or error}.") from error


@contextmanager
def replacing(file: Path) -> Iterator[Path]:
    """A scratch file of the same name, which takes the place of `file` if all goes well."""
    if file.is_dir():
        raise InputError(f"{file} is a folder. Give the name of a file.")
    with writing(file):
        file.parent.mkdir(parents=True, exist_ok=True)
        scratch = tempfile.TemporaryDirectory(prefix=".fem-transport-", dir=file.parent)
    with scratch as folder:
        yield Path(folder, file.name)
        for written in Path(folder).iterdir():  # a header comes with its values
            written.replace(file.with_name(written.name))
