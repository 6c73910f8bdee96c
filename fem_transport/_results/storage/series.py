"""A series as one file, a movie or a folder. Nothing appears until all frames are there.

Until then the frames and the checkpoint lie in a scratch folder, beside a file or inside a folder.
"""

import os
import re
import shutil
from dataclasses import replace
from itertools import repeat
from pathlib import Path
from typing import Any

from fem_transport._atomic import check_writable, flush, move, scratch_folder, writing
from fem_transport._errors import InputError, flag
from fem_transport._io.formats.files import in_order_for, known_suffix, write_picture
from fem_transport._io.formats.movies import MOVIES, write_gif, write_mp4
from fem_transport._io.inputs.series import Series
from fem_transport._io.inputs.slicing import squeezed
from fem_transport._io.picture import dimensions
from fem_transport._results.pictures.screen import on_screen
from fem_transport._results.storage.checkpoint import check_not_unfinished
from fem_transport._results.storage.folder import CHECKPOINT
from fem_transport._results.storage.output_marks import is_marked, mark_output

_STACKS = (".tif", ".tiff", ".nii", ".nii.gz", ".mgh", ".mgz", ".nrrd", ".mha", ".npy")
_FRAME = re.compile(r"frame_\d+\.[a-z.]+")
_SCRATCH = "fem-transport-partial"
# While this file is in the scratch folder, the output is being replaced and may be half there.
_MOVING = "moving"


class Destination:
    """The file or the folder that `-o` names."""

    def __init__(self, path: Path, rate: float | None) -> None:
        self._path, self._rate = path, rate
        named = (known_suffix(path) or path.suffix.lower()) * (not path.is_dir())
        self._suffix = named if named in (*_STACKS, ".gif", ".mp4") else None
        is_file = known_suffix(path) or named in (*MOVIES, ".dcm", ".npz", ".h5")
        if self._suffix is None and not path.is_dir() and (is_file or os.path.lexists(path)):
            raise InputError(
                f"{flag('output')} must be a folder, or end in {', '.join(_STACKS)}, .gif or "
                f".mp4. It cannot be the file {path}."
            )
        self._scratch = (
            path.with_name(f"{path.name}.{_SCRATCH}") if self._suffix else path / _SCRATCH
        )
        self.checkpoint, self.frames = self._scratch / CHECKPOINT, self._scratch / "frames.raw"

    def holds(self, identity: dict[str, Any]) -> bool:
        """Tell whether it is the finished output of this computation."""
        return bool(files := self._present()) and is_marked(self._path, files, identity)

    def claim(self, given: Series, count: int, *, resume: bool, overwrite: bool) -> None:
        """Raise now if `count` frames like the given ones could not be written later."""
        path, present = self._path, self._present()
        frame = squeezed(given.picture.plane(given.axis, 0))
        if self._suffix in MOVIES and len(frame.shape) != 2:
            raise InputError(
                f"A movie needs flat frames, and these have {dimensions(frame.shape)} pixels. "
                f"Take a plane with {flag('slice', 'AXIS:INDEX')}, or write .tif, .nii.gz or .npy."
            )
        if self._suffix in MOVIES and given.labels:
            raise InputError(
                f"A movie cannot keep the exact values of {flag('labels', True)}. Write .tif, "
                ".nii.gz, .npy or a folder."
            )
        if {file.resolve() for file in (path, *present)} & {f.resolve() for f in given.files}:
            raise InputError(f"{flag('output', path)} would replace an input. Choose another name.")
        if present and not (overwrite or (resume and (self._scratch / _MOVING).exists())):
            found = "already exists" if self._suffix else "already holds frames"
            other = " It is not the finished result of this run." * resume
            raise InputError(
                f"{path} {found}.{other} Give {flag('overwrite', True)} to replace it, or choose "
                "another name."
            )
        stray = {file.name for file in present} - set(self._names(given, count))
        if stray and not is_marked(path, present):
            raise InputError(
                f"{path / min(stray)} is not known as a frame of an earlier run, and would be "
                "taken for one of this. Move it away, or choose another folder."
            )
        check_not_unfinished(self.checkpoint, resume=resume, overwrite=overwrite)
        with writing(path):
            check_writable(self._scratch.parent)
        if not (resume and self.checkpoint.exists()):
            shutil.rmtree(self._scratch, ignore_errors=True)

    def losses(self, given: Series) -> list[str]:
        return losses(given, self._path, self._rate)

    def write(self, series: Series, identity: dict[str, Any]) -> None:
        """Write the output. If this fails, the earlier output and the scratch folder stay."""
        with writing(self._path), scratch_folder(self._scratch / "staging") as staging:
            files = [staging / name for name in self._names(series, len(series))]
            self._fill(files, series)
            flush(*files)
            (self._scratch / _MOVING).touch()
            if not self._suffix and is_marked(self._path, present := self._present()):
                for file in present:
                    file.unlink()
            move(files, self._scratch.parent)
            mark_output(self._path, self._present(), identity)
        # A network file system keeps a file that is still mapped.
        shutil.rmtree(self._scratch, ignore_errors=True)

    def _fill(self, files: list[Path], series: Series) -> None:
        if self._suffix is None:
            for file, frame in zip(files, series, strict=True):
                write_picture(file, squeezed(frame), series.labels)
        elif self._suffix in MOVIES:
            write_movie(files[0], series, self._rate)
        else:
            write_picture(files[0], in_order_for(files[0], series.picture), series.labels)

    def _present(self) -> list[Path]:
        if self._suffix:
            return [self._path] if self._path.exists() else []
        return [file for file in self._path.glob("frame_*") if _FRAME.fullmatch(file.name)]

    def _names(self, series: Series, count: int) -> list[str]:
        if self._suffix:
            return [self._path.name]
        suffix, digits = _frame_format(series), max(len(str(count - 1)), 4)
        return [f"frame_{index:0{digits}}{suffix}" for index in range(count)]


def write_movie(file: Path, series: Series, rate: float | None = None) -> None:
    """Write a GIF or an MP4 with `rate` frames a second, or else in real time."""
    picture, geometry = series.picture, series.picture.geometry
    if series.is_film and picture.valid:  # White is the top of the film's own bits.
        series = replace(series, picture=replace(picture, full_range=picture.valid[1]))
    interval = geometry.interval if geometry.axes[series.axis] == "T" else None
    # A recording may be far too slow or too fast to be watched in real time. A film never is.
    plays = interval and (series.is_film or 1 <= 1 / interval <= 240)
    durations = None if rate else geometry.durations
    rate = rate or (1 / interval if interval and plays else 10)
    if file.suffix.lower() == ".gif":
        write_gif(file, on_screen(series), durations or repeat(1 / rate))
    else:
        write_mp4(file, on_screen(series), durations or rate)


def losses(series: Series, file: Path, rate: float | None = None) -> list[str]:
    """Say what a film loses when its frames are written to `file`."""
    picture, to_movie = series.picture, file.suffix.lower() in MOVIES
    name, notes = picture.name, []
    if picture.geometry.durations and picture.geometry.interval is None and (rate or not to_movie):
        notes.append(
            f"The frames of {name} have uneven durations, which {file} does not keep. A .gif or an "
            f".mp4 keeps them, unless {flag('fps')} is given."
        )
    if series.is_film and to_movie and picture.full_range > 255:
        notes.append(
            f"{name} has more than 8 bits, and {file} has only 8. A .tif, an .npy or a folder "
            "keeps them all."
        )
    return notes


def _frame_format(series: Series) -> str:
    """Choose the inputs' own format, or the nearest one that loses nothing."""
    frame = squeezed(series.picture.plane(series.axis, 0))
    own = known_suffix(series.files[0]) if series.files else ".npy"
    if own == ".npy" or len(frame.shape) == 1:
        return ".npy"
    if "itk" in frame.extras:
        return ".mha" if own in (".mha", ".mhd") else ".nrrd"
    if "tiff" in frame.extras:
        return ".tif"
    if frame.geometry.measured:
        return ".nii" if own == ".nii" else ".nii.gz"
    counts = frame.values.itemsize <= 2 if series.labels else frame.full_range in (255, 65535)
    plain = frame.values.dtype.kind == "u" and counts
    return ".png" if plain and len(frame.shape) == 2 and not frame.ink else ".tif"
