"""Any number of frames of a path, as a movie or as a folder."""

import zlib
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from itertools import repeat
from pathlib import Path

from PIL import Image
from PIL.PngImagePlugin import PngInfo

from fem_transport._atomic import replacing
from fem_transport._errors import InputError
from fem_transport._io.formats.movies import write_gif, write_mp4
from fem_transport._options.parameters import count, real
from fem_transport._results.pictures.painter import Painter, zoomed
from fem_transport._results.record import Record
from fem_transport._results.rendering import Renderer
from fem_transport._results.storage.nifti_frames import nifti_input, write_nifti_frame

MOST_FRAMES = 100_000
_LONGEST_SIDE = 8192
# The quick palette of a GIF shows bands in a photograph, but a fine one is slow for large frames.
_LONGEST_SIDE_OF_FINE_PALETTES = 640
_OTHER_FILES = (".avi", ".jpeg", ".jpg", ".mkv", ".mov", ".png", ".tif", ".tiff", ".webm", ".webp")
_SOFTWARE = "fem-transport frames"


def write_frames(
    record: Record,
    output: Path,
    frames: int,
    rate: float,
    zoom: float,
    renderer: Renderer | None = None,
    tell_progress: Callable[[int], None] = lambda done: None,
) -> None:
    """Write frames of a geodesic at evenly spaced times, the two inputs among them.

    Without a `renderer` they are those of the solve's grid.
    """
    if count("count", frames, MOST_FRAMES) < 2:
        raise InputError("--count must be at least 2: the first and last frames are the inputs.")
    if not 0.01 <= real("fps", rate) <= 1000:
        raise InputError(f"--fps must be from 0.01 to 1000, not {rate:g}.")
    flow, painter = record.flow, Painter(record)
    side = max(renderer.grid.shape if renderer else painter.frame(record.ends[0, 0], 0, 0).size)
    if real("zoom", zoom) > max(_LONGEST_SIDE / side, 1):
        raise InputError(f"--zoom {zoom:g} makes frames of more than {_LONGEST_SIDE} pixels.")
    times = [index / (frames - 1) for index in range(frames)]

    def drawn() -> Iterator[Image.Image]:
        for done, time in enumerate(times):
            tell_progress(done)
            if renderer is None:
                yield zoomed(painter.frame(flow.image(time), 0, time), zoom)
            else:
                yield zoomed(painter.frame_on(renderer.grid, renderer.frame(time), time), zoom)
        tell_progress(frames)

    pictures = _one_ahead(drawn())
    suffix = output.suffix.lower()
    if suffix == ".gif":
        if side * zoom <= _LONGEST_SIDE_OF_FINE_PALETTES:
            pictures = (each.quantize() if each.mode == "RGB" else each for each in pictures)
        with replacing(output) as file:
            write_gif(file, pictures, repeat(1 / rate))
    elif suffix == ".mp4":
        with replacing(output) as file:
            write_mp4(file, pictures, rate)
    elif not output.is_dir() and (suffix in _OTHER_FILES or output.exists()):
        raise InputError(f"-o takes a .gif, an .mp4 or a folder for PNGs, not the file {output}.")
    else:
        signature = PngInfo()
        signature.add_text("Software", _SOFTWARE)
        # The usual compression of a large photograph takes longer than drawing it.
        strategy = zlib.Z_DEFAULT_STRATEGY if side * zoom <= 1024 else zlib.Z_RLE
        for picture, name, time in zip(pictures, _fresh_names(output, frames), times, strict=True):
            with replacing(name) as file:
                picture.save(file, pnginfo=signature, compress_type=strategy)
            if nifti_input(record):
                with replacing(name.with_suffix(".nii.gz")) as file:
                    write_nifti_frame(file, record, flow.image(time))


def _one_ahead(pictures: Iterator[Image.Image]) -> Iterator[Image.Image]:
    """The next picture is drawn in a thread while this one is encoded."""
    with ThreadPoolExecutor(1) as thread:
        coming = thread.submit(next, pictures, None)
        while (picture := coming.result()) is not None:
            coming = thread.submit(next, pictures, None)
            yield picture


def _fresh_names(folder: Path, frames: int) -> Iterator[Path]:
    """Clear away an earlier sequence, which may be longer. Other files are never touched."""
    earlier = list(folder.glob("frame_*.png"))
    if foreign := [file for file in earlier if not _is_frame(file)]:
        raise InputError(f"{foreign[0]} was not written by this command. Choose another folder.")
    for file in earlier:
        file.unlink()
        file.with_suffix(".nii.gz").unlink(missing_ok=True)
    digits = max(len(str(frames - 1)), 4)
    return (folder / f"frame_{index:0{digits}}.png" for index in range(frames))


def _is_frame(file: Path) -> bool:
    try:
        with Image.open(file) as picture:
            return picture.info.get("Software") == _SOFTWARE
    except OSError:
        return False
