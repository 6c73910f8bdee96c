"""A path as one XDMF time series, in the plain form that every reader of ParaView and VTK takes."""

import io
from collections.abc import Buffer
from pathlib import Path
from typing import Any
from xml.etree import ElementTree as xml

from numpy.typing import NDArray

from fem_transport._formats.hdf5 import import_h5py
from fem_transport._record.record import Record
from fem_transport._viz.scene import Scene


def write_xdmf(record: Record, scene: Scene, file: Path) -> None:
    """Write `file` and its heavy data beside it. All times share one stored mesh."""
    heavy = file.with_suffix(".h5")
    root = xml.Element("Xdmf", Version="3.0")
    series = xml.SubElement(
        xml.SubElement(root, "Domain"),
        "Grid",
        Name="path",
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
            TopologyType="Quadrilateral" if record.domain.dimension < 3 else "Hexahedron",
            NumberOfElements=str(len(scene.cells)),
        )
        topology.append(stored("mesh/cells", scene.cells))
        geometry = xml.Element("Geometry", GeometryType="XYZ")
        geometry.append(stored("mesh/points", scene.points))
        for k in range(record.steps + 1):
            grid = xml.SubElement(series, "Grid", Name="path", GridType="Uniform")
            grid.extend([topology, geometry, xml.Element("Time", Value=repr(k / record.steps))])
            for path in range(len(record.images)):
                for name, values in scene.fields(path, k).items():
                    label = f"{name}_{path}" if path else name
                    kind = "Vector" if values.shape[1:] == (3,) else "Scalar"
                    attribute = xml.SubElement(
                        grid, "Attribute", Name=label, AttributeType=kind, Center="Node"
                    )
                    attribute.append(stored(f"{label}/{k}", values))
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
