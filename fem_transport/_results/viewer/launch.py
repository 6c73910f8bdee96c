"""Open the viewer in a child process, and cope with machines that cannot render."""

import os
import subprocess
import sys
from pathlib import Path

from fem_transport._atomic import replacing
from fem_transport._errors import InputError, warn
from fem_transport._results.pictures.overview import overview
from fem_transport._results.pictures.painter import Painter
from fem_transport._results.record import Record

_PICTURES = (".png", ".jpg", ".jpeg", ".tif", ".tiff", ".bmp")
_NO_WINDOW = "Write a picture with --screenshot FILE.png, or open path.xdmf in ParaView."


def open_window(folder: Path, path: int, time: float) -> None:
    """Open the window, and return when the user closes it."""
    if sys.platform == "linux" and not (os.getenv("DISPLAY") or os.getenv("WAYLAND_DISPLAY")):
        raise InputError(f"There is no display to open a window on. {_NO_WINDOW}")
    if failure := _run_viewer(folder, path, time):
        raise OSError(f"The viewer failed ({failure}). {_NO_WINDOW}")


def screenshot(record: Record, folder: Path, path: int, time: float, output: Path) -> None:
    """Write what the window would show, or the overview if there is no OpenGL."""
    if output.suffix.lower() not in _PICTURES:
        raise InputError(f"--screenshot must end in one of {', '.join(_PICTURES)}: not {output}.")
    with replacing(output) as file:
        if failure := _run_viewer(folder, path, time, file):
            overview(Painter(record)).save(file)
            warn(
                f"pyvista could not render ({failure}), so {output} shows the overview instead. "
                "Without a display it needs EGL or OSMesa.",
            )


def _run_viewer(*arguments: object) -> str | None:
    """Run the viewer, and return what went wrong, if anything did."""
    command = [
        sys.executable,
        "-P",
        "-m",
        "fem_transport._results.viewer.window",
        *map(str, arguments),
    ]
    done = subprocess.run(command, capture_output=True, text=True, errors="replace")
    if done.returncode > 0 and done.stderr.strip():
        return done.stderr.strip().splitlines()[-1]
    return "it crashed" if done.returncode else None
