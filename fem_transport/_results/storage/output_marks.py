"""A mark on an output that says which computation made it. Changing the output voids the mark."""

import hashlib
import json
import os
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

_ATTRIBUTE = "user.fem-transport"


def mark_output(output: Path, files: Iterable[Path], identity: dict[str, Any]) -> None:
    """Store the mark in an extended attribute, or in a hidden file if there are none."""
    mark = f"{_state(files)} {_digest(identity)}".encode()
    try:
        os.setxattr(output, _ATTRIBUTE, mark)
    except (AttributeError, OSError):
        _beside(output).write_bytes(mark)


def is_marked(output: Path, files: Iterable[Path], identity: dict[str, Any] | None = None) -> bool:
    """Tell whether the files are as a computation has left them, or the one with `identity`."""
    mark = b""
    with suppress(OSError):
        mark = _beside(output).read_bytes()
    with suppress(AttributeError, OSError):
        mark = os.getxattr(output, _ATTRIBUTE)
    state, _, made_by = mark.decode("ascii", "replace").partition(" ")
    return state == _state(files) and (identity is None or made_by == _digest(identity))


def _beside(output: Path) -> Path:
    name = ".fem-transport"
    return output / name if output.is_dir() else output.with_name(f".{output.name}{name}")


def _state(files: Iterable[Path]) -> str:
    return _digest(sorted((f.name, f.stat().st_size, f.stat().st_mtime_ns) for f in files))


def _digest(data: object) -> str:
    return hashlib.sha256(json.dumps(data, sort_keys=True).encode()).hexdigest()
