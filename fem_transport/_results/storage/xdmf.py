"""A path as XDMF time series, in the plain form that every reader of ParaView and VTK takes."""

import io
from collections.abc import Buffer, Iterable, Iterator
from pathlib import Path
from typing import Any
from xml.etree import ElementTree as xml

from numpy.typing import NDArray

from fem_transport._arrays import Floats
from fem_transport._io.formats.hdf5 import import_h5py
from fem_transport._paths.motion import Motion
from fem_transport._results.pictures.scene import Scene
from fem_transport._results.record import Record

type Instant = tuple[Floats | None, dict[str, Floats]]  # The points are None if they stay.


def write_xdmf(record: Record, scene: Scene, folder: Path) -> None:
    """Write the fields of all paths to path.xdmf, and the mesh of any particles to mesh.xdmf."""

    def instants() -> Iterator[Instant]:
        for k in range(record.steps + 1):
            fields = {
                f"{name}_{path}" if path else name: values
                for path in range(len(record.images))
                for name, values in scene.fields(path, k).items()
            }
            yield None if k else scene.points, fields

    _write_series(folder / "path.xdmf", scene.cells, record.steps, instants())
    for index, path in enumerate(() if record.particles is None else record.particles.paths):
        moving, name = Scene(record, path.mesh), f"mesh_{index}" if index else "mesh"
        _write_series(folder / f"{name}.xdmf", moving.cells, record.steps, _moving(moving, path))


def _moving(scene: Scene, motion: Motion) -> Iterator[Instant]:
    nodes = motion.mesh.coordinates()
    first = motion.volumes(nodes, 0)
    for k, shift in enumerate(motion.shifts):
        growth = motion.volumes(nodes, k / motion.steps) / first
        yield scene.points + scene.vectors(shift), {"growth": scene.values(growth[:, None])}


def _write_series(file: Path, cells: NDArray[Any], steps: int, instants: Iterable[Instant]) -> None:
    """Write `file` and its heavy data beside it. All times share the cells."""
    heavy = file.with_suffix(".h5")
    root = xml.Element("Xdmf", Version="3.0")
    series = xml.SubElement(
        xml.SubElement(root, "Domain"),
        "Grid",
        Name=file.stem,
        GridType="Collection",
        CollectionType="Temporal",
    )
    with _PatientFile(heavy, "w+") as stream, import_h5py().File(stream, "w") as store:

        def stored(name: str, array: NDArray[Any]) -> xml.Element:
            store[name] = array
            item = xml.Element(
                "DataItem",
                Dimensions=" ".join(map(str, array.shape)),
                NumberType="Float" if array.dtype.kind == "f" else "Int",
                Precision=str(array.itemsize),
                Format="HDF",
            )
            item.text = f"{heavy.name}:/{name}"
            return item

        topology = xml.Element(
            "Topology",
            TopologyType="Quadrilateral" if cells.shape[1] == 4 else "Hexahedron",
            NumberOfElements=str(len(cells)),
        )
        topology.append(stored("mesh/cells", cells))
        for k, (points, fields) in enumerate(instants):
            if points is not None:
                geometry = xml.Element("Geometry", GeometryType="XYZ")
                geometry.append(stored(f"mesh/points_{k}" if k else "mesh/points", points))
            grid = xml.SubElement(series, "Grid", Name=file.stem, GridType="Uniform")
            grid.extend([topology, geometry, xml.Element("Time", Value=repr(k / steps))])
            for name, values in fields.items():
                kind = "Vector" if values.shape[1:] == (3,) else "Scalar"
                attribute = xml.SubElement(
                    grid, "Attribute", Name=name, AttributeType=kind, Center="Node"
                )
                attribute.append(stored(f"{name}/{k}", values))
    if stream.failure:
        raise stream.failure
    xml.indent(root)
    xml.ElementTree(root).write(file, encoding="utf-8", xml_declaration=True)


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
