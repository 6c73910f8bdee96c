"""Films keep their depth, their timing and their colours. The matching is a cross-fade here."""

import re
import subprocess
from pathlib import Path

import imageio_ffmpeg
import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image, ImageSequence

import fem_transport as ft
from fem_transport._io.formats.folders import picture_files, unshuffled
from fem_transport._io.formats.movies import read_movie, write_gif

pytestmark = pytest.mark.usefixtures("faded")
COUNTS = np.random.default_rng(0).integers(0, 1000, (3, 3, 16, 16), "<u2")


def ffmpeg(words, data=None):
    command = [imageio_ffmpeg.get_ffmpeg_exe(), *words.split()]
    return subprocess.run(command, input=data, capture_output=True, check=True)


def record(name, frames, pixels="gray", rate=10, options="-c:v ffv1"):
    source = f"-f rawvideo -pix_fmt {pixels} -s 16x16 -r {rate} -i -"
    ffmpeg(f"{source} {options} {name}", frames.tobytes())


def steps(count):
    return np.multiply.outer(20 * np.arange(count), np.ones((16, 16))).astype("u1")


def durations(file):
    with Image.open(file) as movie:
        return [frame.info["duration"] for frame in ImageSequence.Iterator(movie)]


def test_deep_films_keep_their_counts(run):
    record("grey.mkv", COUNTS[:, 0], "gray10le")
    assert_array_equal(ft.interpolate("grey.mkv", between=1)[::2], COUNTS[:, 0], strict=True)
    assert "more than 8 bits" in run("grey.mkv --between 1 -o out.gif")
    assert_allclose(Image.open("out.gif").convert("L"), COUNTS[0, 0] * (255 / 1023), atol=0.51)
    run("grey.mkv --between 1 -o out.tif")
    with tifffile.TiffFile("out.tif") as file:
        assert (file.pages[0].bitspersample, file.imagej_metadata["finterval"]) == (16, 0.05)
        assert_array_equal(file.asarray()[::2], COUNTS[:, 0])
    record("colour.mkv", COUNTS, "gbrp12le")
    rgb = np.moveaxis(COUNTS[:, [2, 0, 1]], 1, -1)
    assert_array_equal(ft.interpolate("colour.mkv", between=1)[::2], rgb)
    record("grey.png", COUNTS[:, 0], "gray16le", options="-f apng")
    assert_array_equal(ft.interpolate("grey.png", between=1)[::2], COUNTS[:, 0])
    record("yuv.mkv", 60 * COUNTS[:, 0], "gray16le", options="-c:v ffv1 -pix_fmt yuv420p10le")
    assert_allclose(ft.interpolate("yuv.mkv", between=1)[::2], 60 * COUNTS[:, 0], atol=400)


def test_a_video_with_dropped_frames_keeps_its_times(run):
    dropping = r"-vf select=not(between(n\,2\,4)) -fps_mode passthrough -c:v ffv1"
    record("in.mkv", steps(7), options=dropping)
    assert not run("in.mkv --between 1 -o out.mp4 --quiet")
    said = ffmpeg("-i out.mp4 -vf showinfo -fps_mode passthrough -f null -").stderr.decode()
    times = np.array(re.findall(r"pts_time:(\S+)", said), float)
    assert_allclose(times, [0, 0.05, 0.1, 0.3, 0.5, 0.55, 0.6], atol=1e-4)
    assert "Duration: 00:00:00.70" in said
    assert "uneven durations" in run("in.mkv --between 1 -o out.npy")
    assert_array_equal(np.load("out.npy")[:, 0, 0], np.rint(200 * times))


def test_rounded_times_are_an_even_rate(run):
    record("in.mkv", steps(9), rate="24000/1001")
    geometry = next(read_movie(Path("in.mkv"))()).geometry
    assert geometry.durations is None and geometry.interval == pytest.approx(1001 / 24000)


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ([80, 400, 80, 1000], [40, 40, 200, 200, 40, 40, 1000]),
        ([70, 70, 70], [40, 30, 30, 40, 40]),
        ([3000, 3000], [1500] * 3),
    ],
)
def test_a_gif_keeps_its_timing(run, given, expected):
    first, *rest = map(Image.fromarray, steps(len(given)))
    first.save("in.gif", save_all=True, append_images=rest, duration=given)
    assert not run("in.gif --between 1 -o out.gif --quiet")
    assert_allclose(np.cumsum(durations("out.gif")), np.cumsum(expected), atol=10)


def test_a_gif_has_the_asked_rate_or_a_warning(tmp_path):
    frames, file = [Image.new("L", (4, 4))] * 60, tmp_path / "a.gif"
    write_gif(file, frames, [1 / 30] * 60)
    assert sum(durations(file)) == 2000
    with pytest.warns(UserWarning, match="at most 50 frames a second"):
        write_gif(file, frames, [1 / 60] * 60)
    assert set(durations(file)) == {20}


def test_an_mp4_states_the_colours_that_it_has(run):
    np.save("in.npy", np.full((2, 16, 16, 3), (220, 40, 90), "u1"))
    run("in.npy --between 1 -o out.mp4")
    played = ffmpeg("-i out.mp4 -f rawvideo -pix_fmt rgb24 -")
    assert b"(tv, bt709/bt709/iec61966-2-1" in played.stderr
    assert_allclose(list(played.stdout[:3]), (220, 40, 90), atol=4)


@pytest.mark.parametrize(
    "names",
    [
        "t0.5 t1.25 t1.5 t2 t10.0",
        "t0,5 t0,75 t1",
        "z-10 z-2.5 z0 z1e-05 z3",
        "frame-1 frame-2 frame-10",
        "s1.1 s1.2 s1.10 s2.1",
        "2024.1.9 2024.1.10 2024.10.1",
        "a_0.5_2 a_0.5_10 a_0.75_1",
    ],
)
def test_files_come_in_the_order_of_their_numbers(tmp_path, names):
    files = [tmp_path / f"{name}.png" for name in names.split()]
    for file in files:
        file.touch()
    assert picture_files(tmp_path) == unshuffled(sorted(files, key=str)) == files


def test_a_chosen_order_of_files_stays():
    for names in ("10 9", "9 1 10", "a10 a9 b1"):
        files = [Path(f"{name}.png") for name in names.split()]
        assert unshuffled(files) == files


def test_an_invisible_colour_does_not_tint_the_frames():
    clear_green, red = (
        np.full((4, 5, 4), rgba, "u1") for rgba in ((0, 255, 0, 0), (200, 0, 0, 254))
    )
    assert ft.interpolate([clear_green, red], times=[0.5])[0, 0, 0].tolist() == [200, 0, 0, 127]
