"""Deal a domain's cells to ranks by recursive bisection.

The parts are boxes, so the piece of an image that a rank's deformed cells reach stays small. They
depend on nothing but the number of ranks, so all time groups agree on them.
"""

import numpy as np

from fem_transport._arrays import Integers
from fem_transport._fem.domain import Domain, Grid, Mesh


def cells_of_rank(domain: Domain, rank: int, size: int) -> Integers:
    """Return the numbers of this rank's cells. With more ranks than cells, some get none."""
    if isinstance(domain, Grid):
        return _box_of_grid(domain, _cuts(rank, size))
    return _part_of_mesh(domain, _cuts(rank, size))


def _cuts(rank: int, size: int) -> list[tuple[float, bool]]:
    """List, for each bisection, the lower half's share and whether the rank is in that half."""
    if size == 1:
        return []
    half = size // 2
    if rank < half:
        return [(half / size, True), *_cuts(rank, half)]
    return [(half / size, False), *_cuts(rank - half, size - half)]


def _box_of_grid(grid: Grid, cuts: list[tuple[float, bool]]) -> Integers:
    ranges = [np.arange(n) for n in grid.cell_shape]
    for share, lower in cuts:
        axis = int(np.argmax([len(r) for r in ranges]))
        ranges[axis] = np.split(ranges[axis], [round(share * len(ranges[axis]))])[not lower]
    return np.asarray(np.ravel_multi_index(np.ix_(*ranges), grid.cell_shape)).ravel()


def _part_of_mesh(mesh: Mesh, cuts: list[tuple[float, bool]]) -> Integers:
    centres = mesh.cell_centres()
    cells = np.arange(mesh.cell_count)
    for share, lower in cuts:
        if len(cells):
            axis = np.argmax(np.ptp(centres[cells], axis=0))
            cells = cells[np.argsort(centres[cells, axis], kind="stable")]
            cells = np.split(cells, [round(share * len(cells))])[not lower]
    return np.sort(cells)
