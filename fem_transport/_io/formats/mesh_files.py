"""Read the points and cells of Gmsh and XDMF files."""

import contextlib
import io
import re
import tempfile
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
from numpy.typing import NDArray

from fem_transport._arrays import Floats, Integers
from fem_transport._errors import InputError, flag
from fem_transport._fem.domain.cell import Cell
from fem_transport._io.formats.guards import check_pixels, decoding, head
from fem_transport._io.formats.hdf5 import import_h5py

type Blocks = list[tuple[str, Integers]]  # Each block of cells has meshio's name for its type.

#: These are meshio's names for the cells that can be solved on.
CELL_TYPES = {
    "triangle": Cell(2, is_simplex=True),
    "quad": Cell(2),
    "tetra": Cell(3, is_simplex=True),
    "hexahedron": Cell(3),
}
_XDMF_TYPES = {"polyline": "line", "polyvertex": "vertex"}
_XDMF_TYPES |= {cell.name: kind for kind, cell in CELL_TYPES.items()}


def read_mesh_file(name: str) -> tuple[Floats, Blocks]:
    """Return all of a file's points, in its order, and its cells of every type."""
    start = head(name)
    # meshio prints its warnings.
    with contextlib.redirect_stderr(io.StringIO()), contextlib.redirect_stdout(io.StringIO()):
        if start.lstrip().startswith((b"$MeshFormat", b"$Comments")):
            with decoding(name, "a Gmsh mesh"):
                return _gmsh(name)
        if b"<Xdmf" in start:
            with decoding(name, "an XDMF mesh"):
                return _xdmf(name)
    raise InputError(
        f"{name} cannot be read as a mesh: {flag('mesh')} takes a Gmsh .msh or an XDMF file."
    )


def _gmsh(name: str) -> tuple[Floats, Blocks]:
    import meshio

    content = Path(name).read_bytes()
    if b"$EndElements" not in content:
        raise ValueError("its list of elements does not end")
    # The groups are not needed, and meshio fails if only some elements belong to one.
    content = re.sub(rb"(?s)\$(Entities|PhysicalNames)\r?\n.*?\$End\1\r?\n", b"", content)
    with tempfile.NamedTemporaryFile() as copy:
        copy.write(content)
        copy.flush()
        mesh = meshio.gmsh.read(copy.name)
    return np.asarray(mesh.points, float), [(block.type, block.data) for block in mesh.cells]


def _xdmf(name: str) -> tuple[Floats, Blocks]:
    """Read the first mesh. meshio refuses the tags and time series that DOLFINx writes."""
    root = ElementTree.parse(name).getroot()
    geometry, topology = root.find(".//Geometry[DataItem]"), root.find(".//Topology[DataItem]")
    if geometry is None or topology is None:
        raise ValueError("it has no geometry or no topology")
    width = 2 if geometry.get("GeometryType", geometry.get("Type")) == "XY" else 3
    points = _data(geometry, name).astype(float).reshape(-1, width)
    kind = topology.get("TopologyType", topology.get("Type", "")).lower()
    cells = _data(topology, name).astype(np.int64)
    if kind == "mixed":
        from meshio.xdmf.common import translate_mixed_cells

        return points, [(block.type, block.data) for block in translate_mixed_cells(cells.ravel())]
    kind = _XDMF_TYPES.get(kind, kind)
    if kind in CELL_TYPES:
        cells = cells.reshape(-1, len(CELL_TYPES[kind].vertices))
    return points, [(kind, cells)]


def _data(parent: Any, name: str) -> NDArray[Any]:
    item = parent.find("DataItem")
    text, form = item.text.strip(), item.get("Format", "XML")
    shape = [int(side) for side in item.get("Dimensions").split()]
    if form == "XML":
        return np.array(text.split(), dtype=float).reshape(shape)
    file, _, key = text.rpartition(":") if form == "HDF" else (text, "", "")
    path = Path(name).parent / file
    if not path.is_file():
        raise InputError(f"{name} keeps its data in {path}, which does not exist.")
    if form == "HDF":
        with import_h5py().File(path, "r") as data:
            check_pixels(name, data[key].shape)
            return np.asarray(data[key]).reshape(shape)
    kind = item.get("DataType", item.get("NumberType", "Float"))[0].lower()
    order = ">" if item.get("Endian") == "Big" else "<"
    return np.fromfile(path, f"{order}{kind}{item.get('Precision', 4)}").reshape(shape)
