"""What other programs see in a result's files."""

import csv
import io

import nibabel
import numpy as np
import pytest
import pyvista
from PIL import Image

from fem_transport._errors import command_line
from fem_transport._io.placement import Placement
from fem_transport._model.solution import Energy
from fem_transport._results.load import load
from fem_transport._results.report import closing_lines
from fem_transport._results.run import Run
from fem_transport._results.storage.distances import save_distances
from fem_transport._solvers import checked_parameters


def series(result, folder, time):
    result.save(folder)
    reader = pyvista.get_reader(folder / "path.xdmf")
    assert reader.time_values == [0, 0.25, 0.5, 0.75, 1]
    reader.set_active_time_value(time)
    return reader.read()


@pytest.mark.parametrize("channels", [1, 3])
def test_the_series_stands_upright(known, tmp_path, channels):
    path = known.geodesic((5, 9), channels=channels)
    grid = series(path, tmp_path, 0.5)
    rows, columns = np.rint([4 - 8 * grid.points[:, 1], 8 * grid.points[:, 0]]).astype(int)
    assert np.array_equal(grid["intensity"], path.images[2][rows, columns])
    assert np.array_equal(grid["source"], path.sources[2][rows, columns])
    assert np.allclose(grid["displacement"], [0.1, -0.05, 0])
    first, second, _, last = grid.points[grid.cells.reshape(-1, 5)[:, 1:].T]
    assert (np.cross(second - first, last - first)[:, 2] > 0).all()


@pytest.mark.parametrize(
    ("shape", "boundary", "measure", "size"),
    [
        ((4, 8), "periodic", "Area", 0.5),
        ((3, 5, 9), "free", "Volume", 0.125),
        ((4, 4, 8), "periodic", "Volume", 0.25),
    ],
)
def test_cells_fill_the_domain(known, tmp_path, shape, boundary, measure, size):
    grid = series(known.geodesic(shape, boundary=boundary), tmp_path, 1)
    assert np.allclose(grid.compute_cell_sizes()[measure], size / grid.n_cells)


def test_other_channel_counts_are_split(known, tmp_path):
    path = known.geodesic((3, 4), channels=2)
    assert np.array_equal(
        series(path, tmp_path, 0)["intensity_channel1"], path.images[0, ..., 1].flat
    )


def test_a_mesh_keeps_its_coordinates(known, tmp_path):
    path = known.geodesic(known.ring())
    grid = series(path, tmp_path, 0)
    assert np.array_equal(grid.points[:, :2], path.points)
    assert np.array_equal(grid.cells_dict[pyvista.CellType.QUAD], path.cells)
    with Image.open(tmp_path / "path.gif") as movie:
        assert movie.convert("L").getpixel((160, 160)) == 215  # the hole


def test_a_barycentres_series_has_every_path(known, tmp_path):
    mean = known.barycentre((5, 5))
    grid = series(mean, tmp_path, 1)
    for name, path in zip(("intensity", "intensity_1", "intensity_2"), mean.paths, strict=True):
        assert np.array_equal(grid[name], path.images[-1].ravel())


def test_nifti_frames_lie_over_the_input(known, tmp_path):
    # An input of twice the resolution, whose axes the solve has permuted and flipped.
    to_domain = np.array([[0, 1, 0, 0], [0, 0, -1, 16], [1, 0, 0, 0], [0, 0, 0, 16]]) / 16
    to_world = np.array([[2, 0, 0, -9], [0, -2, 0, 5], [0, 0, 2, 1], [0, 0, 0, 1.0]])
    placement = Placement("a.nii", (13, 15, 17), to_domain, to_world, nifti=True)
    path = known.geodesic((8, 9, 7), placements=[placement] * 2)
    path.save(tmp_path)
    frame = nibabel.load(tmp_path / "nifti" / "frame_0002.nii.gz")
    assert np.allclose(frame.affine, to_world @ np.diag([2, 2, 2, 1]))
    assert np.allclose(frame.get_fdata(), path.images[2].transpose(2, 0, 1)[:, :, ::-1])
    known.geodesic((3, 3)).save(tmp_path, overwrite=True)
    assert not (tmp_path / "nifti").exists()


def test_the_three_planes_follow_a_ball(known, tmp_path):
    known.geodesic((17, 17, 17)).save(tmp_path)
    with Image.open(tmp_path / "path.gif") as movie:
        for k in range(5):
            movie.seek(k)
            planes = np.array_split(np.asarray(movie.convert("L")), 3, axis=1)
            assert all(((plane > 110) & (plane < 200)).sum() > 40 for plane in planes)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("scale", [0, 1e-12, 1e12])
@pytest.mark.parametrize("shape", [(3, 47), (3, 3, 5)])
def test_a_notebook_shows_any_result(known, scale, shape):
    path = known.geodesic(shape)
    path.images[:] *= scale
    path.sources[:] *= scale
    assert min(Image.open(io.BytesIO(path._repr_png_())).size) > 100


def test_the_closing_lines_hint_only_at_a_cross_fade(known):
    assert closing_lines(known.geodesic((3, 3), energy=Energy(0.5, 0.25, 0.25))._record) == [
        "distance 1",
        "energy 1: transport 0.5 (50%), source 0.25 (25%), viscous 0.25 (25%)",
    ]
    path = known.geodesic((9, 9), energy=Energy(0.01, 1, 0))
    assert len(closing_lines(path._record)) == 2  # the source is dear, but the blob moves
    path.sources[:] = np.diff(path.images, axis=0)
    with command_line():
        assert "--delta" in closing_lines(path._record)[-1]
    assert len(closing_lines(known.geodesic((3, 3), energy=Energy(0, 0, 0))._record)) == 2
    assert "c.png, weight 0, energy 2.4" in closing_lines(known.barycentre((3, 3))._record)[3]


@pytest.mark.filterwarnings("error")
def test_distances_are_labelled_by_names_that_stay_text(tmp_path):
    names = ["s/a/x.png", "s/b/x.png", "=1+1.png", '$\\oops{$,"脑".png', "y.png", "y.png"]
    directed = np.arange(36.0).reshape(6, 6) / 7 * (1 - np.eye(6))
    matrix = (directed + directed.T) / 2
    settings = {"parameters": checked_parameters(), "scale": 1.0, "run": Run()}
    save_distances(tmp_path, names, matrix, directed, converged=True, **settings)
    with (tmp_path / "distances.csv").open(encoding="utf-8") as stream:
        header, *rows = csv.reader(stream)
    assert header[1:] == ["a/x.png", "b/x.png", "'=1+1.png", names[3], "y.png", "y.png (2)"]
    assert [row[0] for row in rows] == header[1:]
    assert np.array_equal(np.array([row[1:] for row in rows], dtype=float), matrix)
    assert np.array_equal(load(tmp_path), matrix)
