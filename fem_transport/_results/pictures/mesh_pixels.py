"""Lay square pixels over a plane mesh, or over three cuts through a solid one."""

import numpy as np

from fem_transport._arrays import Floats
from fem_transport._fem.domain import Mesh
from fem_transport._fem.domain.sampling import is_inside, sample

_PIXELS = {2: 320, 3: 128}  # So many lie along the longest side.
# The axes that run down and to the right in each cut, which are those of a volume's pictures.
_CUTS = (1, 0), (2, 0), (2, 1)


class MeshPixels:
    """These pixels span the bounding box in one plane. The axis y runs against rows and columns."""

    def __init__(self, mesh: Mesh, axes: tuple[int, int], through: Floats) -> None:
        pixel, low = mesh.extent.max() / _PIXELS[mesh.dimension], mesh.points.min(axis=0)
        shape = np.maximum(np.rint(mesh.extent[list(axes)] / pixel), 1).astype(int).tolist()
        points = np.tile(through, (*shape, 1))
        for axis, index, count in zip(axes, np.indices(shape), shape, strict=True):
            share = (index + 0.5) / count
            points[..., axis] = low[axis] + (1 - share if axis == 1 else share) * mesh.extent[axis]
        inside = is_inside(mesh, points.reshape(-1, mesh.dimension), pixel / 4).reshape(shape)
        self._mesh, self._inside, self._points = mesh, inside, points[inside]

    def of(self, field: Floats) -> Floats:
        """Return a nodal field (n, C) as (rows, columns, C). Outside it is not a number."""
        plane = np.full((*self._inside.shape, field.shape[1]), np.nan)
        plane[self._inside] = sample(self._mesh, field, self._points)
        return plane


def planes_of(mesh: Mesh, centre: Floats | None) -> list[MeshPixels]:
    """Return the cuts through `centre`, which a plane mesh does not have."""
    if centre is None:
        return [MeshPixels(mesh, _CUTS[0], np.zeros(2))]
    return [MeshPixels(mesh, axes, centre) for axes in _CUTS]
