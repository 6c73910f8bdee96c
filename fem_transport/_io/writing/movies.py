"""Sequences of pictures as files. Frames stream through, so a movie may have any length."""

from collections.abc import Iterable
from pathlib import Path

from PIL import GifImagePlugin, Image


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
