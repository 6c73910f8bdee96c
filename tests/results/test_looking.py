"""Movies and the viewer."""

import imageio_ffmpeg
import numpy as np
import pytest
from PIL import Image

from fem_transport._errors import InputError
from fem_transport._results.pictures.painter import Painter
from fem_transport._results.viewer import launch as view


@pytest.fixture
def folder(known, tmp_path):
    known.geodesic((21, 31), channels=3).save(tmp_path / "out")
    return tmp_path / "out"


def test_png_frames_are_the_stored_images_at_the_steps(cli, folder, tmp_path):
    cli("frames", folder, "--count", 12, "-o", tmp_path / "frames")
    cli("frames", folder, "--count", 9, "-o", tmp_path / "frames")
    frames = np.array([Image.open(file) for file in sorted((tmp_path / "frames").iterdir())])
    assert np.array_equal(frames[::2], np.rint(255 * np.load(folder / "result.npz")["images"]))


@pytest.mark.parametrize("channels", [1, 3])
def test_a_gif_has_every_frame(known, cli, tmp_path, channels):
    path = known.geodesic((21, 31), channels=channels)
    path.save(tmp_path)
    cli("frames", tmp_path, "--count", 7, "-o", tmp_path / "movie.GIF")
    with Image.open(tmp_path / "movie.GIF") as movie:
        assert movie.n_frames == 7
        movie.seek(5)
        shown = np.asarray(movie.convert("L" if channels == 1 else "RGB"))
        assert abs(shown - 255 * path.at(5 / 6)).max() < (1 if channels == 1 else 16)


def test_a_spike_on_the_way_does_not_darken_the_frames(known):
    path = known.geodesic((21, 21))
    path.images[1:-1, 9:11, 9:11] = 50
    assert Painter(path._record).brightest == 1
    path.images[1:-1, :10] = 1.5
    assert Painter(path._record).brightest == 1.5


def test_an_mp4_has_every_frame(cli, folder, tmp_path):
    cli("frames", folder, "--count", 7, "-o", tmp_path / "a: b.mp4")
    details, *frames = imageio_ffmpeg.read_frames(tmp_path / "a: b.mp4")
    assert (details["size"], len(frames)) == ((32, 22), 7)


@pytest.mark.parametrize(
    "options", [("--count", 0), ("--count", 1), ("--count", 10**9), ("--fps", 0), ("--zoom", 1e6)]
)
def test_frames_refuses_values_out_of_range(cli, folder, tmp_path, options):
    with pytest.raises(InputError, match=options[0]):
        cli("frames", folder, "-o", tmp_path / "movie.gif", *options)


def test_frames_keeps_a_users_pictures(cli, folder, tmp_path):
    Image.new("L", (2, 2)).save(tmp_path / "frame_0000.png")
    with pytest.raises(InputError, match="not written by this command"):
        cli("frames", folder, "-o", tmp_path)


@pytest.mark.filterwarnings("ignore:pyvista could not render .it crashed")
@pytest.mark.filterwarnings("error:pyvista could not render .(?!it crashed)")
def test_without_a_display_only_a_screenshot_works(cli, folder, tmp_path, monkeypatch):
    for name in ("DISPLAY", "WAYLAND_DISPLAY"):
        monkeypatch.delenv(name, raising=False)
    cli("view", folder, "--screenshot", tmp_path / "shot.png")
    red, _, blue = np.asarray(Image.open(tmp_path / "shot.png").convert("RGB"), dtype=int).T
    assert (red - blue).max() > 100 and (blue - red).max() > 100  # the sources
    with pytest.raises(InputError, match="--screenshot"):
        cli("view", folder)


def test_without_opengl_a_screenshot_is_the_overview(cli, folder, tmp_path, monkeypatch):
    monkeypatch.setattr(view, "_run_viewer", lambda *arguments: "it crashed")
    with pytest.warns(UserWarning, match="overview"):
        cli("view", folder, "--screenshot", tmp_path / "shot.png")
    assert np.array_equal(Image.open(tmp_path / "shot.png"), Image.open(folder / "overview.png"))
