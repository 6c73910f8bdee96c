"""A path as XDMF time series, in the plain form that every reader of ParaView and VTK takes."""

import io
from collections.abc import Buffer, Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any
from xml.etree import ElementTree as xml

import numpy as np
from numpy.typing import NDArray

from fem_transport._arrays import Floats
from fem_transport._fem.domain.sampling import mean_determinants
from fem_transport._io.formats.hdf5 import import_h5py
from fem_transport._paths.motion import Motion
from fem_transport._results.fields import Field
from fem_transport._results.pictures.scene import Scene
from fem_transport._results.record import Record

type _Rows = Callable[[slice], Floats]  # It gives an array's values at some of the points.


@contextmanager
def path_xdmf(record: Record, folder: Path) -> Iterator[Callable[[Field], None]]:
    """Provide the function that adds a field to path.xdmf.

    Each time has its image, and the step that starts from it. None starts from the last.
    """
    scene, steps = Scene(record), record.steps

    def add(field: Field) -> None:
        add_one(*field)
        if field.name != "images" and field.k == steps - 1:
            add_one(field.name, field.path, steps, np.broadcast_to(0.0, field.values.shape))

    def add_one(kind: str, path: int, k: int, values: Floats) -> None:
        suffix = f"_{path}" * bool(path)
        if kind == "motion":
            if record.has_velocities and k < steps:
                for time in [k, steps] if k == steps - 1 else [k]:
                    series.add(f"velocity{suffix}", time, partial(scene.vectors, values))
                values = values / steps
            # ParaView's filters take the first vector, so this comes before a colour.
            series.add(f"displacement{suffix}", k, partial(scene.vectors, values), not path)
        else:
            values = values + record.zero if kind == "images" and record.zero else values
            for name, each in _channels("intensity" if kind == "images" else "source", values):
                series.add(name + suffix, k, partial(scene.values, each))

    with _time_series(folder / "path.xdmf", scene, steps) as series:
        series.move(0, scene.points_of)
        yield add


def write_moving_meshes(record: Record, folder: Path) -> None:
    """Write the mesh of each path's particles, if there are any."""
    for index, path in enumerate(() if record.particles is None else record.particles.paths):
        scene, name = Scene(record, path.mesh), f"mesh_{index}" if index else "mesh"
        with _time_series(folder / f"{name}.xdmf", scene, record.steps) as series:
            _add_motion(series, scene, path)


def _add_motion(series: "_TimeSeries", scene: Scene, motion: Motion) -> None:
    points = scene.points

    def moved(shift: Floats, some: slice) -> Floats:
        return points[some] + scene.vectors(shift, some)

    first = None
    for k, shift in enumerate(motion.shifts):
        volumes = mean_determinants(motion.mesh, shift).clip(1e-12)[:, None]
        first = volumes if first is None else first
        series.move(k, partial(moved, shift))
        series.add("growth", k, partial(scene.values, volumes / first))


def _channels(name: str, field: Floats) -> list[tuple[str, Floats]]:
    """Viewers show one channel or three. Other counts are listed singly, after their mean."""
    if field.shape[1] in (1, 3):
        return [(name, field)]
    singly = [(f"{name}_channel{c}", column[:, None]) for c, column in enumerate(field.T)]
    return [(name, field.mean(axis=1, keepdims=True)), *singly]


class _TimeSeries:
    """This stores arrays as they come, and notes where they are. All times share the cells."""

    def __init__(self, store: Any, file: Path, scene: Scene, steps: int) -> None:
        self._store, self._file, self._scene = store, file, scene
        self._geometries: dict[int, xml.Element] = {}
        self._attributes: list[list[xml.Element]] = [[] for _ in range(steps + 1)]
        count, kind = scene.mesh.cell_count, scene.mesh.cell.name.capitalize()
        self._topology = xml.Element("Topology", TopologyType=kind, NumberOfElements=str(count))
        self._topology.append(self._stored("mesh/cells", count, scene.cell_batches()))

    def move(self, k: int, points: _Rows) -> None:
        """Place the points, from the time k on."""
        self._geometries[k] = geometry = xml.Element("Geometry", GeometryType="XYZ")
        geometry.append(self._nodal(f"mesh/points_{k}" if k else "mesh/points", points))

    def add(self, name: str, k: int, values: _Rows, is_first: bool = False) -> None:
        item, others = self._nodal(f"{name}/{k}", values), self._attributes[k]
        kind = "Vector" if item.attrib["Dimensions"].endswith(" 3") else "Scalar"
        attribute = xml.Element("Attribute", Name=name, AttributeType=kind, Center="Node")
        attribute.append(item)
        others.insert(0 if is_first else len(others), attribute)

    def write_xml(self) -> None:
        root, name = xml.Element("Xdmf", Version="3.0"), self._file.stem
        domain, geometry = xml.SubElement(root, "Domain"), self._geometries[0]
        series = xml.SubElement(
            domain, "Grid", Name=name, GridType="Collection", CollectionType="Temporal"
        )
        order = [each.get("Name") for each in self._attributes[0]]
        for k, attributes in enumerate(self._attributes):
            attributes.sort(key=lambda each: order.index(each.get("Name")))
            geometry = self._geometries.get(k, geometry)
            time = xml.Element("Time", Value=repr(k / (len(self._attributes) - 1)))
            grid = xml.SubElement(series, "Grid", Name=name, GridType="Uniform")
            grid.extend([self._topology, geometry, time, *attributes])
        xml.indent(root)
        xml.ElementTree(root).write(self._file, encoding="utf-8", xml_declaration=True)

    def _nodal(self, name: str, rows: _Rows) -> xml.Element:
        return self._stored(name, self._scene.mesh.node_count, map(rows, self._scene.batches()))

    def _stored(self, name: str, count: int, pieces: Iterable[NDArray[Any]]) -> xml.Element:
        data, start = None, 0
        for piece in pieces:
            if data is None:
                data = self._store.create_dataset(name, (count, *piece.shape[1:]), piece.dtype)
            data[start : (start := start + len(piece))] = piece
        assert data is not None
        item = xml.Element(
            "DataItem",
            Dimensions=" ".join(map(str, data.shape)),
            NumberType="Float" if data.dtype.kind == "f" else "Int",
            Precision=str(data.dtype.itemsize),
            Format="HDF",
        )
        item.text = f"{self._file.stem}.h5:/{name}"
        return item


@contextmanager
def _time_series(file: Path, scene: Scene, steps: int) -> Iterator[_TimeSeries]:
    """Write `file`, and its heavy data beside it."""
    heavy = file.with_suffix(".h5")
    with _PatientFile(heavy, "w+") as stream, import_h5py().File(stream, "w") as store:
        yield (series := _TimeSeries(store, file, scene, steps))
    if stream.failure:
        raise stream.failure
    series.write_xml()


class _PatientFile(io.FileIO):
    """Keeps a failure for later: HDF5 cannot close a file after one, and crashes at exit."""

    failure: OSError | None = None

    def write(self, data: Buffer, /) -> int:
        rest = whole = memoryview(data).cast("B")
        try:
            while rest and not self.failure:
                rest = rest[super().write(rest) :]
        except OSError as error:
            self.failure = error
        return len(whole)

    def truncate(self, size: int | None = None, /) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.failure = self.failure or error
            return 0
