"""Show the pyvista window. It is a program of its own, since VTK crashes where it cannot render.

python -m fem_transport._results.viewer.window FOLDER PATH TIME [SCREENSHOT]
"""

import sys
from typing import Any

import numpy as np
import pyvista
from matplotlib.colors import ListedColormap

from fem_transport._arrays import Floats, Integers
from fem_transport._fem.domain import Domain, Mesh
from fem_transport._fem.domain.sampling import is_inside
from fem_transport._results.load import load_path
from fem_transport._results.pictures.painter import Painter, source_colours
from fem_transport._results.pictures.scene import Scene
from fem_transport._results.record import Record

_LINES = 20  # The deformed grid has this many lines along its longest side.
_VTK_TYPES = {
    "triangle": pyvista.CellType.TRIANGLE,
    "quadrilateral": pyvista.CellType.QUAD,
    "tetrahedron": pyvista.CellType.TETRA,
    "hexahedron": pyvista.CellType.HEXAHEDRON,
}


class Viewer:
    """The window shows the image on the left, and the source and the grid on the right."""

    def __init__(self, record: Record, time: float, off_screen: bool) -> None:
        self._record, self._flow, self._scene = record, record.flow, Scene(record)
        self._painter = Painter(record)
        flat = record.domain.dimension < 3
        kind = _VTK_TYPES[self._scene.mesh.cell.name]
        self._body = pyvista.UnstructuredGrid({kind: self._scene.cells}, self._scene.points)
        self._knots, edges = _lattice(record.domain)
        lines = np.insert(edges, 0, 2, axis=1)
        self.grid = pyvista.PolyData(self._scene.place(self._knots), lines=lines)
        self.intensity, self.source = pyvista.UnstructuredGrid(), pyvista.UnstructuredGrid()
        self.show_time(time)

        self.plotter = pyvista.Plotter(shape=(1, 2), off_screen=off_screen, window_size=[1200, 720])
        self.plotter.set_background("gainsboro")
        self._add_panels()
        self.plotter.link_views()
        if flat:
            self.plotter.view_xy()
            self.plotter.enable_parallel_projection()
        self.plotter.subplot(0, 0)
        self.slider = self.plotter.add_slider_widget(
            self.show_time, (0, 1), time, "time", (0.15, 0.93), (0.85, 0.93), style="modern"
        )

    def show_time(self, time: float) -> None:
        """Move everything to a time from 0 to 1."""
        record, scene = self._record, self._scene
        image = self._flow.image(time)
        if image.shape[1] == 3:
            image = np.clip(image * (255 / self._painter.brightest), 0, 255).astype(np.uint8)
        else:
            image = image.mean(axis=1, keepdims=True)
        source = record.sources[0, min(int(time * record.steps), record.steps - 1)]
        self._body["intensity"] = scene.values(image)
        self._body["source"] = scene.values(source.mean(axis=1, keepdims=True))
        surface = self._body
        if record.domain.dimension == 3:
            middle = scene.place(self._painter.centre(0, time)[None])[0]
            surface = surface.slice_orthogonal(*middle).combine()
        for name, panel in (("intensity", self.intensity), ("source", self.source)):
            panel.copy_from(surface)
            panel.set_active_scalars(name)
        self.grid.points = scene.place(self._flow.carry(self._knots, 0, time))

    def _add_panels(self) -> None:
        plotter, painter = self.plotter, self._painter
        plotter.subplot(0, 0)
        plotter.add_mesh(
            self.intensity,
            scalars="intensity",
            rgb=self._record.images.shape[-1] == 3,
            cmap="gray",
            clim=(0, painter.brightest),
            lighting=False,
            scalar_bar_args=_legend("intensity"),
        )
        plotter.subplot(0, 1)
        plotter.add_mesh(
            self.source,
            scalars="source",
            cmap=ListedColormap(source_colours(np.linspace(-1, 1, 255)) / 255),
            clim=(-painter.strongest_source, painter.strongest_source),
            lighting=False,
            scalar_bar_args=_legend("source"),
        )
        plotter.add_mesh(self.grid, color="dimgrey", lighting=False)


def _legend(title: str) -> Any:
    # VTK sets a title right on the middle label, unless it ends in an empty line.
    place = {"position_x": 0.2, "position_y": 0.02, "width": 0.6, "height": 0.09}
    return {"title": f"{title}\n", "n_labels": 3, **place}


def _lattice(domain: Domain) -> tuple[Floats, Integers]:
    """Return the points (m, d) and edges of a plane mesh, or else of evenly spaced lines."""
    if isinstance(domain, Mesh) and domain.dimension == 2:
        return domain.points, domain.edges()
    d, extent, samples = domain.dimension, domain.extent, 129
    most = _LINES if d == 2 else _LINES // 5
    ticks = [np.linspace(0, side, max(round(most * side / extent.max()), 1) + 1) for side in extent]
    lines = []
    for axis in range(d):
        along = [*ticks[:axis], np.linspace(0, extent[axis], samples), *ticks[axis + 1 :]]
        points = np.stack(np.meshgrid(*along, indexing="ij"), axis=-1)
        lines.append(np.moveaxis(points, axis, -2).reshape(-1, d))
    knots = np.concatenate(lines)
    starts = np.arange(len(knots)).reshape(-1, samples)[:, :-1].ravel()
    if isinstance(domain, Mesh):
        knots += domain.points.min(axis=0)
        inside = is_inside(domain, knots, 1e-6 * extent.max())
        starts = starts[inside[starts] & inside[starts + 1]]
    return knots, np.column_stack([starts, starts + 1])


def main(folder: str, path: str, time: str, screenshot: str | None = None) -> None:
    record = load_path(folder, int(path))._record
    viewer = Viewer(record, float(time), off_screen=screenshot is not None)
    viewer.plotter.show(title="fem-transport", screenshot=screenshot or False)


if __name__ == "__main__":
    main(*sys.argv[1:])
