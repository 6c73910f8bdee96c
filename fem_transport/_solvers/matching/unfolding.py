"""Make sure that a displacement folds no cell."""

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from fem_transport._arrays import Floats
from fem_transport._fem.domain import Grid
from fem_transport._fem.domain.grid import corners
from fem_transport._fem.domain.sampling import least_determinants
from fem_transport._fem.threads import in_threads

_LEAST_VOLUME = 0.02  # A cell counts as folded where its volume falls below this share.
_ROUNDS_A_LAYER = 4  # After this many rounds, the smoothing reaches a layer of nodes further.
_PATIENCE = 40  # From this round on, the whole displacement shrinks too.


def unfolded(u: Floats, mesh: Grid) -> Floats:
    """Smooth `u` (*mesh.shape, d) around the cells that X − u/2 or X + u/2 folds, until none does.

    The solver only penalises folds, since a barrier would stall it wherever something is hidden.
    """
    rounds, changed = 0, np.ones(mesh.shape, bool)
    while (nodes := _at_folds(u, mesh, changed)).any():
        if layers := rounds // _ROUNDS_A_LAYER:
            nodes = ndimage.binary_dilation(nodes, iterations=layers)
        mean = ndimage.uniform_filter(u, 3, mode="nearest", axes=range(mesh.dimension))
        u = np.where(nodes[..., None], (u + mean) / 2, u) * (1 if rounds < _PATIENCE else 0.9)
        rounds, changed = rounds + 1, nodes | (rounds >= _PATIENCE)
    return u


def _at_folds(u: Floats, mesh: Grid, changed: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """Mark the nodes of the folded cells, among those that have a `changed` node."""
    d = mesh.dimension

    def most_in_cells(values: NDArray, offsets: NDArray) -> NDArray:
        return np.max([values[tuple(map(slice, c, c + mesh.cell_shape))] for c in offsets], axis=0)

    # Most cells are safe, because no gradient of u in them is large enough to fold.
    bound = np.zeros(mesh.cell_shape)
    for axis, side in enumerate(mesh.spacing):
        rises = np.square(np.diff(u, axis=axis) / side).sum(axis=-1)
        bound += most_in_cells(rises, corners(d)[corners(d)[:, axis] == 0])
    may_fold = (1 - np.sqrt(bound) / 2).clip(0) ** d < _LEAST_VOLUME
    suspects = np.flatnonzero(may_fold & most_in_cells(changed, corners(d)))
    half = u.reshape(-1, d) / 2
    least = in_threads(lambda shift: least_determinants(mesh, shift, suspects), (half, -half))
    return (np.min(least, axis=0) < _LEAST_VOLUME).reshape(mesh.shape)
