"""Read and write movies. Frames stream through, so a movie may have any length."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import GifImagePlugin, Image, ImageSequence

from fem_transport._arrays import Floats
from fem_transport._errors import InputError, warn
from fem_transport._io.formats.guards import check_pixels, decoding, head
from fem_transport._io.formats.video import Video, write_mp4
from fem_transport._io.geometry import Geometry
from fem_transport._io.picture import Picture, dimensions, full_range

__all__ = ["MOVIES", "VIDEOS", "is_movie", "read_movie", "write_gif", "write_mp4"]

VIDEOS = (".mp4", ".m4v", ".mov", ".avi", ".mkv", ".webm")
MOVIES = (*VIDEOS, ".gif")
_GIF_TICK = 0.01  # A GIF states durations in hundredths of a second.
_FEWEST_TICKS, _MOST_TICKS = 2, 65535  # Browsers show a shorter frame for a tenth of a second.
_DEEP_PNG = b"IHDR", 16  # These bytes stand at the places 12 and 24 of a 16-bit PNG file.


def is_movie(file: Path) -> bool:
    """Tell whether a file is a video, or a GIF, PNG or WebP file with several frames."""
    with suppress(Exception), Image.open(file, formats=("GIF", "PNG", "WEBP")) as image:
        return bool(getattr(image, "is_animated", False))
    return file.suffix.lower() in VIDEOS and not file.is_dir()


def read_movie(file: Path) -> Callable[[], Iterator[Picture]]:
    """Return a function that yields the frames, each with the timing of the whole movie."""
    start = head(file)
    with decoding(str(file), "a movie"):
        # Pillow would cut an animated 16-bit PNG to 8 bits.
        if file.suffix.lower() in VIDEOS or (start[12:16], start[24]) == _DEEP_PNG:
            video = Video(file)
            arrays, bits, (interval, durations) = video.frames, video.bits, _video_timing(video)
        else:
            arrays, bits, (interval, durations) = lambda: _shown(file), 8, _animation_timing(file)
    geometry = replace(Geometry.of_array(2), interval=interval, durations=durations)
    valid = None if bits in (8, 16) else (0, 2**bits - 1)

    def frames() -> Iterator[Picture]:
        stream = arrays()
        while True:
            with decoding(str(file), "a movie"):
                if (values := next(stream, None)) is None:
                    return
            alpha = "straight" if values.shape[-1] == 4 else None
            rgb = bool(alpha) or not (values == values[..., :1]).all()
            yield Picture(
                values if rgb else values[..., :1],
                geometry,
                str(file),
                full_range=full_range(values.dtype),
                valid=valid,
                rgb=rgb,
                alpha=alpha,
            )

    return frames


def write_gif(file: Path, frames: Iterable[Image.Image], seconds: Iterable[float]) -> None:
    """Write an endless loop. Unlike `Image.save`, this keeps frames that are equal."""
    owed, slowed = 0.0, False  # What rounding takes from one frame is given to the next.
    with file.open("wb") as stream:
        for index, (frame, shown) in enumerate(zip(frames, seconds, strict=False)):
            if max(frame.size) > 65535:
                raise InputError(
                    f"A GIF cannot hold frames of {dimensions(frame.size[::-1])} pixels: the limit "
                    "for a side is 65535."
                )
            if frame.mode in ("L", "P"):
                indexed = frame.convert("P")
            else:
                indexed = frame.quantize(method=Image.Quantize.FASTOCTREE)
            if index == 0:
                stream.writelines(GifImagePlugin.getheader(indexed, info={"loop": 0})[0])
            slowed |= shown / _GIF_TICK < _FEWEST_TICKS - 1e-6
            owed += max(shown / _GIF_TICK, _FEWEST_TICKS)
            ticks = min(max(round(owed), _FEWEST_TICKS), _MOST_TICKS)
            owed -= ticks
            stream.writelines(
                GifImagePlugin.getdata(indexed, duration=10 * ticks, include_color_table=True)
            )
        stream.write(b";")
    if slowed:
        warn(
            f"A GIF shows at most 50 frames a second, so {file.name} plays slower than it should. "
            "An .mp4 has no such limit."
        )


def _shown(file: Path) -> Iterator[NDArray[Any]]:
    """Yield the frames of an animation in RGB, with their opacity where they have any."""
    with Image.open(file) as image:
        for frame in ImageSequence.Iterator(image):
            values = np.asarray(frame.convert("RGBA"))
            yield values[..., :3] if values[..., 3].min() == 255 else values


def _animation_timing(file: Path) -> tuple[float | None, tuple[float, ...] | None]:
    with Image.open(file) as image:
        check_pixels(str(file), image.size[::-1])
        # WebP gives a frame's duration only once the frame is decoded.
        stated = [f.copy().info.get("duration", 0) / 1000 for f in ImageSequence.Iterator(image)]
    if len(set(stated)) == 1:
        return stated[0] or None, None
    durations = tuple(seconds or 0.1 for seconds in stated)
    return _even_step(np.cumsum([0, *durations[:-1]]), _GIF_TICK), durations


def _video_timing(video: Video) -> tuple[float | None, tuple[float, ...] | None]:
    stated, gaps = 1 / video.rate if video.rate else None, np.diff(video.starts)
    if not (len(gaps) and (gaps > 0).all()):
        return stated, None
    # Times are often rounded to milliseconds. A file that counts in whole frames is exact.
    rounding = min(max(video.tick, 1e-3), gaps.min() / 4)
    if (step := _even_step(video.starts, rounding)) is None:
        return None, (*gaps.tolist(), float(gaps[-1]))
    return stated if stated and abs(stated - step) * len(gaps) <= rounding else step, None


def _even_step(starts: Floats, rounding: float) -> float | None:
    """Return the step between times that are evenly spaced but for their rounding."""
    even, step = np.linspace(starts[0], starts[-1], len(starts), retstep=True)
    return float(step) if abs(starts - even).max() <= rounding else None
