"""Make sure that a displacement folds no cell."""

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from fem_transport._arrays import Floats
from fem_transport._fem.domain import Grid
from fem_transport._fem.domain.grid import corners
from fem_transport._fem.domain.sampling import stencil
from fem_transport._paths.motion import batches

_LEAST_VOLUME = 0.02  # A cell counts as folded where its volume falls below this share.
_LATTICE = {2: 2, 3: 5}  # In a hexahedron the volume can be least between the corners.
_ROUNDS_A_LAYER = 4  # After this many rounds, the smoothing reaches a layer of nodes further.
_PATIENCE = 40  # From this round on, the whole displacement shrinks too.


def unfolded(u: Floats, mesh: Grid) -> Floats:
    """Smooth `u` (*mesh.shape, d) around the cells that X − u/2 or X + u/2 folds, until none does.

    The solver only penalises folds, since a barrier would stall it wherever something is hidden.
    """
    rounds = 0
    while len(cells := _folded_cells(u, mesh)):
        nodes = np.zeros(mesh.shape, bool)
        nodes.flat[mesh.cell_nodes(cells)] = True
        if layers := rounds // _ROUNDS_A_LAYER:
            nodes = ndimage.binary_dilation(nodes, iterations=layers)
        mean = ndimage.uniform_filter(u, 3, mode="nearest", axes=range(mesh.dimension))
        u = np.where(nodes[..., None], (u + mean) / 2, u) * (1 if rounds < _PATIENCE else 0.9)
        rounds += 1
    return u


def _folded_cells(u: Floats, mesh: Grid) -> NDArray[np.intp]:
    d = mesh.dimension
    # Most cells are safe, because no gradient of u in them is large enough to fold.
    bound = np.zeros(mesh.cell_shape)
    for axis, side in enumerate(mesh.spacing):
        rises = np.square(np.diff(u, axis=axis) / side).sum(axis=-1)
        edges = (corner for corner in corners(d) if not corner[axis])
        bound += np.max([rises[tuple(map(slice, c, c + mesh.cell_shape))] for c in edges], axis=0)
    suspects = np.flatnonzero((1 - np.sqrt(bound) / 2).clip(0) ** d < _LEAST_VOLUME)

    lattice = np.linspace(1e-9, 1 - 1e-9, _LATTICE[d])[np.argwhere(np.ones((_LATTICE[d],) * d))]
    origins = np.stack(np.unravel_index(suspects, mesh.cell_shape), axis=-1)
    points = ((origins[:, None] + lattice) * mesh.spacing).reshape(-1, d)
    least = np.empty(len(points))
    for some in batches(len(points)):
        half = stencil(mesh, points[some]).gradients(u.reshape(-1, d)) / 2
        least[some] = np.minimum(np.linalg.det(np.eye(d) - half), np.linalg.det(np.eye(d) + half))
    return suspects[least.reshape(-1, len(lattice)).min(axis=1) < _LEAST_VOLUME]
