"""The levels of a matching: ever coarser meshes over ever smoother images."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fem_transport._arrays import Floats
from fem_transport._fem.domain import Grid
from fem_transport._fem.domain.scan import Scan
from fem_transport._fem.threads import in_threads
from fem_transport._solvers.matching.ends import Ends
from fem_transport._solvers.matching.kernels import width_for
from fem_transport._solvers.matching.settings import Law
from fem_transport._solvers.matching.similarity import LevelImage, Similarity
from fem_transport._solvers.material.levels import mesh_over

_COARSEST_CELLS = 8  # The coarsest mesh has at most this many cells along a side.
_PIXELS_A_CELL = 4  # On the coarser levels, a cell is this many pixels wide.
_MOST_STIFFENED = 3  # Large pictures have more levels, and must still bend on the coarsest.


@dataclass(frozen=True, eq=False)
class Features:
    """What a similarity sees of both images at one resolution."""

    raster: Grid
    similarity: Similarity
    channels: int
    pixels: list[NDArray[np.float32]]  # compare.h reads these arrays (*shape, width).
    edges: list[Floats]  # These hold the edges' strength (n,), if the law follows edges.


@dataclass(frozen=True, eq=False)
class MatchingLevel:
    """A mesh, and the two images that it is moved over."""

    mesh: Grid
    scans: list[Scan]
    noise: float
    law: Law

    def features(self, similarity: Similarity) -> Features:
        def seen(scan: Scan) -> tuple[int, NDArray[np.float32], Floats]:
            image = LevelImage(scan.grid, scan.values.astype(np.float32, copy=False), self.noise)
            channels = similarity.features(image)
            pixels = np.zeros((*scan.grid.shape, width_for(len(channels))), np.float32)
            np.stack(channels, axis=-1, out=pixels[..., : len(channels)], casting="same_kind")
            pixels[..., -1] = 1 if scan.visibility is None else scan.visibility
            return len(channels), pixels, _edges(image) if self.law.follows_edges else np.empty(0)

        counts, pixels, edges = zip(*in_threads(seen, self.scans), strict=True)
        return Features(self.scans[0].grid, similarity, counts[0], list(pixels), list(edges))


def levels_of(ends: Ends, law: Law) -> list[MatchingLevel]:
    """List the levels, the coarsest first. Those with the same images share the list `scans`."""
    mesh, scans, noise = mesh_over(ends.raster, law.cell), [ends.first, ends.last], ends.noise
    levels = [MatchingLevel(mesh, scans, noise, law)]
    while max(mesh.cell_shape) > _COARSEST_CELLS:
        mesh, raster = mesh.coarsened(), scans[0].grid
        cells = np.minimum(np.multiply(mesh.cell_shape, _PIXELS_A_CELL), raster.cell_shape)
        if cells.prod() < 0.7 * raster.cell_count:
            scans, noise = _reduced(scans, raster.with_cells(cells)), 0.0
        gamma = law.gamma * law.stiffening ** min(len(levels), _MOST_STIFFENED)
        levels.insert(0, MatchingLevel(mesh, scans, noise, law._replace(gamma=gamma)))
    return levels


def _reduced(scans: list[Scan], raster: Grid) -> list[Scan]:
    return in_threads(lambda scan: scan.reduced(raster), scans)


def _edges(image: LevelImage) -> Floats:
    channels = np.moveaxis(image.values, -1, 0)
    squares = sum((image.slopes(image.around(each, 0.7)) ** 2).sum(axis=0) for each in channels)
    return np.sqrt(squares).ravel().astype(float)
