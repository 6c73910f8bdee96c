"""Frames at any size, drawn from the inputs at their own size with one resampling.

A flow is much smoother than the pictures that it carries. So the places that each pixel comes from
are found on the grid of the solve and interpolated, and only the pictures are read at full size.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fem_transport._arrays import Floats
from fem_transport._fem.domain import Grid
from fem_transport._fem.domain.patches import Patches
from fem_transport._fem.domain.resampling import transfer
from fem_transport._fem.domain.sampling import sample
from fem_transport._fem.domain.spline import Spline
from fem_transport._fem.threads import in_threads
from fem_transport._paths.flow import Flow
from fem_transport._paths.motion import batches


class Carried(NamedTuple):
    """One picture's part in a frame."""

    flow: Flow
    time: float  # The picture belongs to this time of that flow.
    weight: float
    picture: Spline  # This is the picture at the frame's size, over the same box as the grid.
    visibility: Floats | None = None  # This is the weight (n,) of its pixels on the grid.


def sharp_frame(
    grid: Grid, large: Grid, time: float, solved: Floats, parts: Sequence[Carried]
) -> Floats:
    """Return the frame (n, C) on `large`, which looks like the image `solved` on `grid` but is
    sharper.

    The carried pictures give the detail. The solved image gives the mass on each patch, which grows
    unevenly in time, as the source term has it.
    """
    nodes, frame = grid.coordinates(), np.zeros((large.node_count, solved.shape[1]))
    ways = [part.flow.carry_mass(nodes, time, part.time) for part in parts]
    shares = np.outer([part.weight for part in parts], np.ones(len(nodes)))
    for share, part, (places, _) in zip(shares, parts, ways, strict=True):
        if part.visibility is not None:
            share *= sample(grid, part.visibility, places) + 1e-9
    shares /= shares.sum(axis=0)
    for share, part, (places, growth) in zip(shares, parts, ways, strict=True):
        _add(grid, large, np.column_stack([places - nodes, share * growth]), part.picture, frame)
    table = Patches(grid).weighed(solved.reshape(*grid.shape, -1))
    return Patches(grid, pixels=large).project(frame, table)


def _add(grid: Grid, large: Grid, way: Floats, picture: Spline, frame: Floats) -> None:
    """Add a picture, read at each pixel's shifted place and scaled by its factor."""
    # Interpolating along all axes but the first leaves two multiplications for each pixel.
    lines = transfer(
        way.reshape(*grid.shape, -1),
        grid,
        grid.with_cells([grid.cell_shape[0], *large.cell_shape[1:]]),
    )
    line = Grid(grid.shape[:1], grid.spacing[:1], grid.periodic)
    across = large.coordinates(np.arange(large.node_count // large.shape[0]))
    lines = lines.reshape(grid.shape[0], len(across), -1)
    lines[..., : grid.dimension] += across
    rows = frame.reshape(large.shape[0], len(across), -1)
    heights = np.linspace(0, large.extent[0], large.shape[0], endpoint=not large.periodic)[:, None]

    def add(some: slice) -> None:
        ways = sample(line, lines, heights[some])
        ways[..., 0] += heights[some]
        picture.add_scaled(ways.reshape(-1, ways.shape[-1]), rows[some])

    in_threads(add, batches(len(rows), max(2**15 // len(across), 1)))
