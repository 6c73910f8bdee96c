"""Lay each input on a mesh: pictures over its bounding box, and nodal values as they are."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from fem_transport._arrays import Floats
from fem_transport._errors import InputError, flag
from fem_transport._fem.domain import Grid, Mesh
from fem_transport._fem.domain.grid import upright
from fem_transport._fem.domain.resampling import resample
from fem_transport._fem.domain.sampling import sample
from fem_transport._io.geometry import Geometry
from fem_transport._io.inputs.load import check_sides
from fem_transport._io.picture import Picture, dimensions
from fem_transport._options.inputs import InputOptions

_MOST_NODAL_CHANNELS = 16  # A wider array is a picture, even if it has a row for each node.


@dataclass(frozen=True, eq=False)
class NodalValues:
    """This is an input that already has a value for each node."""

    picture: Picture
    to_domain: Floats | None = None

    def nodal(self, values: Floats) -> Floats:
        return values.reshape(-1, values.shape[-1])


@dataclass(frozen=True, eq=False)
class Overlay:
    """This is a picture that spans `extent` around the middle of a mesh's bounding box."""

    picture: Picture
    mesh: Mesh
    extent: Floats  # These are its lengths along x, y and z.

    @property
    def to_domain(self) -> Floats:
        """The homogeneous map from a pixel's indices to x, y and z. Row 0 is on top."""
        spacing = self.extent[::-1] / (np.array(self.picture.shape) - 1)
        origin = self.mesh.points.min(axis=0) + (self.mesh.extent - self.extent) / 2
        axes, corner = upright(Grid(self.picture.shape, tuple(spacing), periodic=False), origin)
        return np.block([[axes.T * spacing, corner[:, None]], [0 * corner, 1]])

    def nodal(self, values: Floats) -> Floats:
        """Sample values (*shape, C), each node from a copy about as fine as its cells."""
        cells = np.array(self.picture.shape) - 1
        matrix = self.to_domain
        pixels = np.linalg.solve(matrix[:-1, :-1], (self.mesh.points - matrix[:-1, -1]).T).T
        inside = (abs(pixels / cells - 0.5) < 0.5 + 1e-9).all(axis=1)
        result = np.zeros((self.mesh.node_count, values.shape[-1]))
        spacings = _node_spacings(self.mesh)
        for spacing in np.unique(spacings):
            resolved = np.maximum(np.rint(self.extent[::-1] / spacing), 1).astype(np.int64)
            kept = np.where(cells > 1.5 * resolved, resolved, cells)
            grid = Grid(tuple(kept + 1), tuple(cells / kept), periodic=False)
            smooth = resample(values, grid.shape, periodic=False).reshape(grid.node_count, -1)
            nodes = inside & (spacings == spacing)
            result[nodes] = sample(grid, smooth, pixels[nodes])
        return result


def lay_on_mesh(
    pictures: list[Picture], mesh: Mesh, used: NDArray[np.bool], options: InputOptions
) -> tuple[list[NodalValues | Overlay], list[str]]:
    """Return how each input lies on the mesh, and notes for the user.

    `used` marks which of the file's nodes the mesh has.
    """
    layers: list[NodalValues | Overlay] = []
    notes = [] if options.size is None else [f"{flag('size')} has no effect with {flag('mesh')}."]
    for picture in pictures:
        if _is_nodal(picture, (mesh.node_count, len(used)), options):
            values = picture.values.reshape(picture.shape[0], -1)
            values = values[used] if len(values) == len(used) else values
            layers.append(
                NodalValues(replace(picture, values=values, geometry=Geometry.of_array(1)))
            )
            continue
        _check_dimension(picture, mesh)
        sides = ((np.array(picture.shape) - 1) * picture.geometry.voxel)[::-1]
        zooms = mesh.extent / sides
        if options.fit in ("pad", "crop"):
            zooms = zooms.min() if options.fit == "pad" else zooms.max()
        elif options.fit is None and zooms.max() > 1.05 * zooms.min():
            notes.append(
                "Pictures are stretched to the mesh's bounding box, which has another aspect "
                f"ratio. {flag('fit', 'pad')} or {flag('fit', 'crop')} keeps their proportions."
            )
        layers.append(Overlay(picture, mesh, sides * zooms))
    return layers, notes


def _is_nodal(picture: Picture, node_counts: tuple[int, int], options: InputOptions) -> bool:
    rows, *others = picture.shape
    if rows not in node_counts or (others and picture.channels > 1) or picture.palette is not None:
        return False
    if len(others) == 1 and options.last_axis is None:
        return others[0] <= min(_MOST_NODAL_CHANNELS, rows - 1)
    return not others or (len(others) == 1 and options.last_axis == "colour")


def _check_dimension(picture: Picture, mesh: Mesh) -> None:
    if len(picture.shape) > mesh.dimension:
        raise InputError(
            f"{picture.name} is a volume ({dimensions(picture.shape)}), but {flag('mesh')} is "
            f"2-D. Take a plane of it with {flag('slice', 'AXIS:INDEX')}."
        )
    if len(picture.shape) == 1:
        flat = mesh.dimension == 2
        raise InputError(
            f"{picture.name} has {picture.shape[0]} values, but the mesh has {mesh.node_count} "
            f"nodes. Give one value for each node, or a {'picture' if flat else 'volume'}."
        )
    if len(picture.shape) < mesh.dimension:
        raise InputError(
            f"{picture.name} is flat ({dimensions(picture.shape)}), but {flag('mesh')} is 3-D. "
            f"Give a volume, or one value for each of its {mesh.node_count} nodes."
        )
    check_sides(picture)


def _node_spacings(mesh: Mesh) -> Floats:
    """Return the mean length of the edges at each node.

    It is rounded to the median length times a power of two, so that few different values remain.
    """
    ends = mesh.edges().T
    lengths = np.linalg.norm(mesh.points[ends[0]] - mesh.points[ends[1]], axis=1)
    local = np.bincount(ends.ravel(), np.tile(lengths, 2)) / np.bincount(ends.ravel())
    median = np.median(lengths)
    return median * 2 ** np.rint(np.log2(local / median))
