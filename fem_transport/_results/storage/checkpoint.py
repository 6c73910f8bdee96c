"""The checkpoint file: a NumPy archive of whole arrays, so any number of ranks can read it."""

import json
import zipfile
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from fem_transport._arrays import Floats
from fem_transport._atomic import replacing
from fem_transport._errors import InputError, flag
from fem_transport._options.parameters import Parameters
from fem_transport._results.storage.archive import add_arrays

FORMAT = 3  # Earlier formats differ only in the state of particles, which the solvers convert.
_HEADER = "header.json"
_DAMAGE = zipfile.BadZipFile, EOFError, KeyError, TypeError, ValueError
_DIGESTS = ("inputs", "terms", "mask", "landmarks", "coefficients", "start", "times", "scans")


def _start_again() -> str:
    return f"Use {flag('overwrite', True)} without {flag('resume', True)} to start again."


def write_checkpoint(
    path: Path, identity: dict[str, Any], header: dict[str, Any], fields: Iterable[tuple[str, Any]]
) -> None:
    """Replace the file atomically. `identity` says which computation it belongs to."""
    with replacing(path) as scratch, zipfile.ZipFile(scratch, "w") as archive:
        content = {"format": FORMAT, "identity": identity, "solver": header}
        archive.writestr(_HEADER, json.dumps(content))
        add_arrays(archive, fields)


def check_not_unfinished(path: Path, *, resume: bool, overwrite: bool) -> None:
    """Refuse to start over a checkpoint, unless the user has said what is to become of it."""
    if path.exists() and not (resume or overwrite):
        raise InputError(
            f"{path.parent} holds the checkpoint of an unfinished run. Give "
            f"{flag('resume', True)} to go on with it, or {flag('overwrite', True)} to start again."
        )


def read_header(path: Path, identity: dict[str, Any]) -> dict[str, Any]:
    """Return the solver's header, if the file is whole and belongs to `identity`."""
    try:
        with zipfile.ZipFile(path) as archive:
            if damaged := archive.testzip():
                raise ValueError(f"{damaged} fails its checksum")
            content = json.loads(archive.read(_HEADER))
        newer, stored, header = content["format"] > FORMAT, content["identity"], content["solver"]
    except _DAMAGE as error:
        raise InputError(f"The checkpoint {path} is damaged ({error}). {_start_again()}") from None
    if newer:
        raise InputError(
            f"The checkpoint {path} was written by a newer fem-transport. Upgrade to resume it."
        )
    check_identity(stored, identity, path)
    return header


def read_identity(path: Path) -> dict[str, Any]:
    """Return which computation the file belongs to, or nothing if it is missing or damaged."""
    with suppress(OSError, *_DAMAGE), zipfile.ZipFile(path) as archive:
        return dict(json.loads(archive.read(_HEADER))["identity"])
    return {}


def check_identity(stored: dict[str, Any], identity: dict[str, Any], place: Path) -> None:
    """Refuse to take up what another computation has left in a checkpoint or a result."""
    # A parameter that is newer than the file had its default.
    defaults = {name: value for name, value in asdict(Parameters()).items() if name in identity}
    if "polish" in identity:  # What is older than the polish can be finished either way.
        defaults["polish"] = identity["polish"]
    if identity.get("task") == "register":  # Its solver's parameters follow from the other entries.
        stored = stored | {name: identity[name] for name in defaults if name != "model"}
    old, new = json.loads(json.dumps([defaults | stored, identity]))
    differences = [
        f"other {name}" if name in _DIGESTS else f"{name} = {old.get(name)}, not {new.get(name)}"
        for name in new | old
        if old.get(name) != new.get(name)
    ]
    if differences:
        raise InputError(
            f"{flag('resume', True)} needs the inputs and parameters of the earlier run, and "
            f"{place} has {'; '.join(differences)}. {_start_again()}"
        )


def read_field(path: Path, name: str) -> Floats:
    with np.load(path, allow_pickle=False) as archive:
        return archive[name]
