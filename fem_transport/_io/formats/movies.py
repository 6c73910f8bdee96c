"""Sequences of pictures as files. Frames stream through, so a movie may have any length."""

import subprocess
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import closing, suppress
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
from PIL import GifImagePlugin, Image, ImageSequence

from fem_transport._errors import InputError
from fem_transport._io.formats.guards import check_pixels, decoding, head
from fem_transport._io.geometry import Geometry
from fem_transport._io.picture import Picture

_VIDEOS = (".mp4", ".m4v", ".mov", ".avi", ".mkv", ".webm")
MOVIES = (*_VIDEOS, ".gif")


def is_movie(file: Path) -> bool:
    """Tell whether a file is a video, or a GIF, PNG or WebP file with several frames."""
    with suppress(Exception), Image.open(file, formats=("GIF", "PNG", "WEBP")) as image:
        return bool(getattr(image, "is_animated", False))
    return file.suffix.lower() in _VIDEOS and not file.is_dir()


def read_movie(file: Path) -> Iterator[Picture]:
    """The frames in 8 bits, each with the seconds for which it is shown."""
    head(str(file))
    frames = _video(file) if file.suffix.lower() in _VIDEOS else _animation(file)
    while True:
        with decoding(str(file), "a movie"):
            values, seconds = next(frames, (None, None))
        if values is None:
            return
        check_pixels(str(file), values.shape[:2])
        grey = (values == values[..., :1]).all()
        geometry = replace(Geometry.of_array(2), interval=seconds or None)
        values = values[..., :1] if grey else values
        yield Picture(values, geometry, str(file), full_range=255, rgb=not grey)


def _animation(file: Path) -> Iterator[tuple[Any, float]]:
    with Image.open(file) as image:
        for frame in ImageSequence.Iterator(image):
            yield np.asarray(frame.convert("RGB")), frame.info.get("duration", 0) / 1000


def _video(file: Path) -> Iterator[tuple[Any, float]]:
    import imageio_ffmpeg

    # A file is never a playlist that names other sources.
    alone = ["-protocol_whitelist", "file", "-xerror"]
    with closing(imageio_ffmpeg.read_frames(f"file:{file}", input_params=alone)) as frames:
        stated = next(frames)
        for frame in frames:
            values = np.frombuffer(frame, np.uint8).reshape(*stated["size"][::-1], 3)
            yield values, stated["fps"] and 1 / stated["fps"]


def write_gif(file: Path, frames: Iterable[Image.Image], seconds: Iterable[float]) -> None:
    """An endless loop. Unlike `Image.save`, this keeps frames that are equal."""
    with file.open("wb") as stream:
        for index, (frame, shown) in enumerate(zip(frames, seconds, strict=False)):
            if frame.mode == "L":
                indexed = frame.convert("P")
            else:
                indexed = frame.quantize(method=Image.Quantize.FASTOCTREE)
            if index == 0:
                stream.writelines(GifImagePlugin.getheader(indexed, info={"loop": 0})[0])
            # Browsers slow down anything faster than 20 ms.
            duration = max(round(shown * 1000, -1), 20)
            stream.writelines(
                GifImagePlugin.getdata(indexed, duration=duration, include_color_table=True)
            )
        stream.write(b";")


def write_mp4(file: Path, frames: Iterable[Image.Image], rate: float) -> None:
    """H.264 in the form that browsers and slide programs play, which needs even sides."""
    import imageio_ffmpeg

    frames = iter(frames)
    first = next(frames)
    try:
        program = imageio_ffmpeg.get_ffmpeg_exe()
    except RuntimeError:
        raise InputError("An MP4 needs ffmpeg, which is not installed. Write a .gif.") from None
    source = f"-f rawvideo -pix_fmt rgb24 -s {first.width}x{first.height} -r {rate} -i -"
    encoding = "-vf pad=ceil(iw/2)*2:ceil(ih/2)*2 -c:v libx264 -crf 16 -pix_fmt yuv420p"
    command = [program, "-v", "error", *source.split(), *encoding.split(), f"file:{file}"]
    with tempfile.TemporaryFile() as log:
        encoder = subprocess.Popen(command, stdin=subprocess.PIPE, stderr=log)
        assert encoder.stdin is not None
        try:
            with suppress(BrokenPipeError), encoder.stdin as pipe:
                for frame in chain([first], frames):
                    pipe.write(frame.convert("RGB").tobytes())
        finally:
            encoder.wait()
        if encoder.returncode:
            log.seek(0)
            cause = " ".join(log.read(300).decode(errors="replace").split())
            raise OSError(f"ffmpeg could not write {file.name}: {cause}")
