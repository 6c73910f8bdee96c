"""Read and write video files with ffmpeg. Frames stream through it one at a time."""

import io
import re
import struct
import subprocess
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from fractions import Fraction
from itertools import accumulate, chain
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image

from fem_transport._errors import InputError
from fem_transport._fem.threads import thread_count
from fem_transport._io.formats.guards import check_pixels
from fem_transport._io.picture import dimensions

_LONGEST_SIDE = 16384  # The H.264 encoder takes no more.
_TICKS = 90_000  # Times are written in this many parts of a second, as is usual in MP4.
# The frames are sRGB. A player that is not told so guesses, and shifts the colours.
_FILTERS = (
    "pad=ceil(iw/2)*2:ceil(ih/2)*2,scale=out_color_matrix=bt709:out_range=tv,format=yuv420p,"
    "setparams=colorspace=bt709:color_primaries=bt709:color_trc=iec61966-2-1:range=tv"
)


class Video:
    """This reads the first video stream of a file.

    Attributes:
        bits: the depth of the values that `frames` gives.
        starts: the time of each frame in seconds, which is exact to within `tick`.
        rate: the frames a second that the file states, or zero.
    """

    def __init__(self, file: Path) -> None:
        self._file = file
        with _ffmpeg(*self._input, "-vf", "showinfo", "-f", "null", "-") as (process, log):
            process.wait()
            log.seek(0)
            said = log.read().decode(errors="replace")
        clock = re.search(r"config in time_base: (\d+/\d+), frame_rate: (\d+)/(\d+)", said)
        frames = re.findall(r" n: *\d+ pts: *(\S+) .*? fmt:(\w+) .*? s:(\d+)x(\d+) ", said)
        if clock is None or not frames:
            raise ValueError("it holds no frames")
        self.tick, self.rate = float(Fraction(clock[1])), int(clock[2]) / (int(clock[3]) or np.inf)
        self.starts = np.array([float(f[0].replace("NOPTS", "nan")) for f in frames]) * self.tick
        _, stored, width, height = frames[0]
        self._shape = int(height), int(width)
        check_pixels(str(file), self._shape)
        # Grey and RGB keep their counts. Other deep formats, such as YUV, become 16-bit RGB.
        if counts := re.fullmatch(r"(gray|gbrp)(\d+)[lb]e", stored):
            self._format, self.bits = f"{counts[1]}{counts[2]}le", int(counts[2])
        elif re.fullmatch(r".*[lb]e", stored) and not re.fullmatch(r"(rgb|bgr)\d\d\d..", stored):
            self._format, self.bits = "rgb48le", 16
        else:
            self._format, self.bits = "rgb24", 8

    def frames(self) -> Iterator[NDArray[Any]]:
        """Yield every stored frame once, as unsigned integers (rows, columns, C)."""
        dtype = np.dtype("u1" if self.bits == 8 else "<u2")
        size = np.prod(self._shape) * (1 if "gray" in self._format else 3) * dtype.itemsize
        output = "-v", "error", "-f", "rawvideo", "-pix_fmt", self._format, "-"
        with _ffmpeg(*self._input, *output) as (process, _):
            while data := process.stdout.read(size):
                values = np.frombuffer(data, dtype)
                if "gbrp" in self._format:  # It has a green, a blue and a red plane.
                    values = values.reshape(3, -1)[[2, 0, 1]].T
                yield values.reshape(*self._shape, -1)

    @property
    def _input(self) -> list[str]:
        # A file may not name other sources, and no frame is repeated or dropped to even the rate.
        before = ["-nostdin", "-protocol_whitelist", "file", "-xerror", "-i", f"file:{self._file}"]
        return [*before, "-map", "0:V:0", "-fps_mode", "passthrough"]


def write_mp4(file: Path, frames: Iterable[Image.Image], rate: float | Sequence[float]) -> None:
    """Write H.264 in the form that browsers and slide programs play, which has even sides.

    `rate` is the number of frames a second, or else it lists the seconds of each frame.
    """
    frames = iter(frames)
    first = next(frames)
    if max(first.size) > _LONGEST_SIDE:
        raise InputError(
            f"An MP4 cannot hold frames of {dimensions(first.size[::-1])} pixels: the limit for a "
            f"side is {_LONGEST_SIDE}."
        )
    frames = (frame.convert("RGB") for frame in chain([first], frames))
    if isinstance(rate, Sequence):
        chunks, source = _with_times(frames, first.size, rate), "-f ivf -i -"
        # Only the last frame needs its duration, so the frames must stay in their order.
        last = f"if(eq(N\\,{len(rate) - 1})\\,{rate[-1]:.9f}/TB\\,DURATION)"
        source += (
            f" -fps_mode passthrough -enc_time_base 1/{_TICKS} -bf 0 -bsf:v setts=duration={last}"
        )
    else:
        chunks = (frame.tobytes() for frame in frames)
        source = f"-f rawvideo -pix_fmt rgb24 -s {first.width}x{first.height} -r {rate} -i -"
    # On large frames, the usual preset would take longer than drawing them.
    effort = "-preset", "medium" if max(first.size) <= 1024 else "veryfast"
    encoding = (
        "-v",
        "error",
        "-vf",
        _FILTERS,
        "-c:v",
        "libx264",
        "-crf",
        "16",
        *effort,
        f"file:{file}",
    )
    with _ffmpeg(*source.split(), *encoding) as (process, _), suppress(BrokenPipeError):
        process.stdin.writelines(chunks)


def _with_times(
    frames: Iterable[Image.Image], size: tuple[int, int], seconds: Sequence[float]
) -> Iterator[bytes]:
    """Pack frames as IVF, the simplest container in which each frame has a time of its own."""
    yield struct.pack("<4sHH4sHHIIQ", b"DKIF", 0, 32, b"MPNG", *size, _TICKS, 1, len(seconds))
    for frame, start in zip(frames, accumulate(seconds, initial=0.0), strict=False):
        frame.save(png := io.BytesIO(), "PNG", compress_level=0)
        yield struct.pack("<IQ", png.tell(), round(start * _TICKS)) + png.getvalue()


@contextmanager
def _ffmpeg(*words: str) -> Iterator[tuple[Any, Any]]:
    """Run ffmpeg with pipes, and give its process and its log. Its failure is an OSError."""
    import imageio_ffmpeg

    try:
        command = [imageio_ffmpeg.get_ffmpeg_exe(), "-hide_banner", "-nostats"]
    except RuntimeError:
        raise InputError("A video needs ffmpeg, which is not installed. A GIF does not.") from None
    # ffmpeg would take every core of the node. Its input and its output each have a setting.
    threads = "-threads", str(thread_count())
    command += [*threads, "-filter_threads", threads[1], *words[:-1], *threads, words[-1]]
    with tempfile.TemporaryFile() as log:
        process = subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=log
        )
        try:
            yield process, log
        except BaseException:
            process.kill()
            raise
        finally:
            process.communicate()
        if process.returncode:
            log.seek(0)
            lines = log.read().decode(errors="replace").strip().splitlines()
            raise OSError(f"ffmpeg failed: {' '.join(lines[-2:])}")
