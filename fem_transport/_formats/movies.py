"""Sequences of pictures as files. Frames stream through, so a movie may have any length."""

import subprocess
import tempfile
from collections.abc import Iterable
from contextlib import suppress
from itertools import chain
from pathlib import Path

from PIL import GifImagePlugin, Image

from fem_transport._errors import InputError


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
