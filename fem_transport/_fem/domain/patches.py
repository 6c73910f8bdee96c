"""Project a moved picture onto the pixels so that it keeps its mass and its sharpness.

Reading the picture where each pixel comes from is sharp, but miscounts the mass of anything thin or
squeezed. Moving the picture's own pixels counts each once, but they land between the new ones. So
the first gives the shape within patches of a few pixels, and the second gives each patch's mass.
"""

import ctypes
import functools
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from fem_transport._arrays import Floats
from fem_transport._fem.compiler import LANES
from fem_transport._fem.compiler.cache import call, library
from fem_transport._fem.crew import ALONE, Crew
from fem_transport._fem.domain.grid import Grid
from fem_transport._fem.domain.resampling import along_axes, banded, conserving
from fem_transport._fem.threads import in_threads

type Box = tuple[slice, ...]

_SOURCE = Path(__file__).with_suffix(".c")
_SIDE = 4  # Patches lie this many pixels apart. Closer ones would show the moved pixels as ripples.
_MOST_GAIN = 8  # A patch that lacks more than this many times what it shows has no shape to go by.
_MARGIN = 2  # The count fades out over so many pixels before an open wall.
_SLAB = 2**18  # This many pixels are worked on at a time.


class Patches:
    """Quadratic B-splines over a raster, which overlap and sum to one.

    A table (*shape, W) holds the mass on each patch, in the raster's pixels. Tables add up over
    slabs of rows, and a slab needs nothing of the others but their sum.

    Attributes:
        nodes: the pixels of this member of the crew. Pictures and frames have only these.
        own: where they lie among the `points`.
    """

    def __init__(
        self, raster: Grid, is_open: bool = False, pixels: Grid | None = None, crew: Crew = ALONE
    ) -> None:
        """Mass crosses the walls if it `is_open`. Frames lie on `pixels`, or else on the raster."""
        self._raster, self.is_open, self._pixels = raster, is_open, pixels or raster
        self._crew = crew
        self._rows, self.nodes, self._rimmed, self.own = crew.slab(self._pixels)
        self.shape = tuple(max(round(cells / _SIDE), 1) for cells in raster.cell_shape)
        sizes = zip(self.shape, raster.shape, self._pixels.shape, strict=True)
        self._weighing, self._spreading = zip(
            *(_matrices(*each, raster.periodic) for each in sizes), strict=True
        )

    @functools.cached_property
    def points(self) -> Floats:
        """The positions of this member's pixels, and of the rows up to which those reach."""
        grid = self._pixels
        axes = (self._rimmed, *map(range, grid.shape[1:]))
        lines = (np.array(each) * side for each, side in zip(axes, grid.spacing, strict=True))
        return np.stack(np.meshgrid(*lines, indexing="ij", copy=False), -1).reshape(-1, len(axes))

    def inside(self, *places: Floats) -> Floats | float:
        """Return how far particles count (m, 1), given their places (m, d) at several times.

        What crosses an open wall has no pixel on the other side, so it cannot be counted.
        """
        share: Floats | float = 1.0
        for points in places if self.is_open else ():
            for x, side, end in zip(
                points.T, self._raster.spacing, self._raster.extent, strict=True
            ):
                depth = (np.minimum(x, end - x) / (_MARGIN * side)).clip(0, 1)[:, None]
                share = share * (depth * depth * (3 - 2 * depth))
        return share

    def gathered(self, places: Floats, densities: Floats) -> Floats:
        """Return this member's table of a picture (n, W), if its `points` move to the places."""
        raster, table = self._raster, np.zeros((*self.shape, densities.shape[1]))
        if not self._rows:
            return table
        if self.is_open:
            densities = densities * (self._own_share * self.inside(places[self.own]))
        if len(places) > len(densities):
            densities = np.pad(densities, ((self.own.start, len(places) - self.own.stop), (0, 0)))
        shape = len(self._rimmed), *raster.shape[1:]
        layout = _LayoutInC(tuple(raster.extent), shape, self.shape, raster.periodic)
        if densities.strides[1] != 8 or densities.dtype != float:
            densities = np.ascontiguousarray(densities, float)
        # The loop walks on from the first row, so some columns of a wider array need no copy.
        rows = table.shape[-1], densities[0], densities.strides[0] // 8
        if call(
            _library(raster.dimension), "gather", layout, np.ascontiguousarray(places), *rows, table
        ):
            raise MemoryError
        return table

    def weighed(self, values: Floats, box: Box = ()) -> Floats:
        """Return the table of the values (*box, W) on a box of pixels."""
        matrices = [*self._weighing]
        matrices[: len(box)] = [m[:, some] for m, some in zip(matrices, box, strict=False)]
        return along_axes(values, self.shape, lambda axis, _: matrices[axis])

    def spread(self, table: Floats, box: Box = ()) -> Floats:
        """Return the values (*box, W) of the splines that have these coefficients."""
        matrices = [*self._spreading]
        matrices[: len(box)] = [m[some] for m, some in zip(matrices, box, strict=False)]
        shape = tuple(matrix.shape[0] for matrix in matrices)
        return along_axes(table, shape, lambda axis, _: matrices[axis])

    def project(self, frame: Floats, table: Floats, counted: Floats | float = 1.0) -> Floats:
        """Give a frame (n, W) the table's masses, in place. Its pixels are `counted` (n, 1) so far.

        Each value changes in proportion to its size, so that black stays black.
        """
        shape, first = (len(self._rows), *self._pixels.shape[1:]), self._rows.start
        is_signed = self._crew.sum(np.array([frame.min(initial=0)]))[0] < 0
        values = frame.reshape(*shape, frame.shape[1])
        shares = np.reshape(self._own_share * counted, (*shape, 1)) if self.is_open else None
        rows = max(_SLAB * self._pixels.shape[0] // self._pixels.node_count, 1)
        slabs = [slice(row, min(row + rows, shape[0])) for row in range(0, shape[0], rows)]

        def box(slab: slice) -> Box:
            is_whole = slab.stop - slab.start == self._pixels.shape[0]
            return () if is_whole else (slice(first + slab.start, first + slab.stop),)

        def part(slab: slice) -> Floats:
            return values[slab] if shares is None else values[slab] * shares[slab]

        def total(of: Callable[[slice], Floats]) -> Floats:
            found = np.zeros(table.shape)
            for each in in_threads(lambda slab: self.weighed(of(slab), box(slab)), slabs):
                found += each
            return self._crew.sum(found)

        found = total(part)
        sizes = total(lambda slab: abs(part(slab))) if is_signed else found
        lacking = table - found
        gained = lacking.clip(-sizes, _MOST_GAIN * sizes)
        factors, rest = 1 + gained / np.maximum(sizes, 1e-300), lacking - gained
        if rest.any():
            rest /= functools.reduce(np.multiply.outer, [m.sum(axis=1) for m in self._weighing])[
                ..., None
            ]

        def correct(slab: slice) -> None:
            change = self.spread(factors, box(slab))
            change -= 1
            values[slab] += change * (abs(part(slab)) if is_signed else part(slab))
            if rest.any():
                values[slab] += self.spread(rest, box(slab))

        in_threads(correct, slabs)
        return frame

    @functools.cached_property
    def _own_share(self) -> Floats | float:
        return self.inside(self.points[self.own])


@functools.lru_cache(maxsize=32)
def _matrices(patches: int, nodes: int, pixels: int, periodic: bool) -> tuple[Any, Any]:
    """Return the matrices from the pixels to the patches and back, along an axis of the raster."""
    at = np.linspace(0, patches, nodes, endpoint=not periodic)[:, None]
    cell = np.minimum(at.astype(int), patches - 1)
    t = at - cell
    splines = np.hstack([(1 - t) ** 2 / 2, 0.5 + t * (1 - t), t**2 / 2])
    if not periodic:
        splines[[0, -1]] /= 2
    weighing = banded(splines, cell + np.array([-1, 0, 1]), patches, periodic).T
    if pixels != nodes:  # A large picture then has the table of the small one that was made of it.
        weighing = weighing @ conserving(pixels, nodes, periodic, np.zeros(2))
    spreading = weighing.multiply(1 / weighing.sum(axis=0)).T
    return weighing.tocsc(), spreading.tocsr()


class _LayoutInC(ctypes.Structure):
    _fields_ = (
        ("extent", ctypes.c_double * 3),
        ("pixels", ctypes.c_int32 * 3),
        ("patches", ctypes.c_int32 * 3),
        ("periodic", ctypes.c_int32),
    )


@functools.cache
def _library(dimension: int) -> ctypes.CDLL:
    source = f'#define DIM {dimension}\n#include "patches.c"\n'
    return library("patches", source, lambda: source, [LANES, _SOURCE], ["-O3"])
