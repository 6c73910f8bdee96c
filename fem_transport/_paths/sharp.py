"""Frames at any size, drawn from the inputs at their own size with one resampling.

A flow is much smoother than the pictures that it carries. So the places that each pixel comes from
are found on the grid of the solve and interpolated, and only the pictures are read at full size.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fem_transport._arrays import Floats
from fem_transport._fem.domain import Grid
from fem_transport._fem.domain.resampling import transfer
from fem_transport._fem.domain.sampling import sample
from fem_transport._fem.domain.spline import Spline
from fem_transport._fem.threads import in_threads
from fem_transport._paths.flow import Flow
from fem_transport._paths.motion import batches

_SMOOTHING = 2.0  # The two versions of a frame are compared over so many pixels of the solve.
_FAINT = 0.02  # Below this share of the brightest value, their ratio fades to one.
_MOST_RATIO = 4


class Carried(NamedTuple):
    """One picture's part in a frame."""

    flow: Flow
    time: float  # The picture belongs to this time of that flow.
    weight: float
    picture: Spline  # This is the picture at the frame's size, over the same box as the grid.
    small: Floats  # This is the picture (n, C) on the grid of the solve.


def sharp_frame(
    grid: Grid, large: Grid, time: float, solved: Floats, parts: Sequence[Carried]
) -> Floats:
    """Return the frame (n, C) on `large`, which looks like the image `solved` on `grid` but is
    sharper.

    Blending the carried pictures leaves out that mass grows unevenly in time, as the source term
    has it. The smoothed ratio of the solved image to the same blend on the grid puts that back.
    """
    nodes = grid.coordinates()
    ways, blend = [], np.zeros_like(solved)
    for part in parts:
        places, growth = part.flow.carry_mass(nodes, time, part.time)
        blend += part.weight * growth[:, None] * sample(grid, part.small, places)
        ways.append((places - nodes, part.weight * growth[:, None]))
    low = min(solved.min(), blend.min(), 0)
    width = _SMOOTHING * min(grid.spacing)
    wanted, found = (
        transfer(each.reshape(*grid.shape, -1) - low, grid, grid, width) for each in (solved, blend)
    )
    faint = _FAINT * found.max() + 1e-300
    ratio = ((wanted + faint) / (found + faint)).clip(max=_MOST_RATIO).reshape(solved.shape)

    frame = np.zeros((large.node_count, solved.shape[1]))
    if low < 0:  # The ratio is one of heights above the lowest value.
        frame += transfer((low * (1 - ratio)).reshape(*grid.shape, -1), grid, large).reshape(
            frame.shape
        )
    for part, (shifts, factors) in zip(parts, ways, strict=True):
        _add(grid, large, np.hstack([shifts, factors * ratio]), part.picture, frame)
    return frame


def _add(grid: Grid, large: Grid, way: Floats, picture: Spline, frame: Floats) -> None:
    """Add a picture, read at each pixel's shifted place and scaled by its factors."""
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
