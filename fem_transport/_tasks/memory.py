"""Refuse a run that cannot fit in memory, before it allocates.

The figures are fitted to measured peaks. `benchmarks/memory.py` prints both side by side.
"""

import math
from collections.abc import Callable

from fem_transport._errors import flag
from fem_transport._fem.domain import Domain, Grid
from fem_transport._fem.memory import require_memory
from fem_transport._io.inputs.series import Series
from fem_transport._io.picture import dimensions
from fem_transport._solvers.accelerated import polishing_cell
from fem_transport._tasks.job import Job
from fem_transport._tasks.request import Request

_LIBRARIES = 170 * 2**20  # Each rank takes so many bytes for Python, PETSc and DOLFINx.


def size_check(
    job: Job, request: Request, task: str, steps: int, inputs: int
) -> Callable[[Domain, int], None]:
    """Return what rank 0 calls with a solve's domain and channels, before it makes the images.

    `steps` counts those of all paths that are solved for at once.
    """

    def check(domain: Domain, channels: int) -> None:
        d, ranks = domain.dimension, job.comm.size
        # All of these are bytes for each node. Every rank has the inputs, also in scaled form.
        images = 16 * inputs * channels
        solver = _solver(request, domain, channels, steps) / ranks
        result = 0 if task == "distances" else _result(d, channels, steps)
        each = domain.node_count * (images + solver)
        first = domain.node_count * (images + max(solver, result))
        fewer = "give fewer images, " * (images > solver)
        require_memory(
            first + each * (job.local_ranks - 1) + _LIBRARIES * job.local_ranks,
            f"A solve of {steps} steps on {domain.node_count} nodes, with {inputs} images,",
            f"Lower {flag('size')} or {flag('steps')}, {fewer}ask for more memory, or spread the "
            "ranks over more machines.",
            by_this_process=first,
        )
        cell = request.cell or 1
        job.unknowns = round(domain.node_count / cell**d) * steps * max(d, channels)

    return check


def check_series(series: Series, new_frames: int, matched: int, ranks: int) -> None:
    """Refuse a series of which `ranks` ranks on this machine cannot match a pair each.

    The result has `new_frames` frames, and `matched` is the most between one pair.
    """
    frame = series.picture.plane(series.axis, 0)
    sides = [frame.shape[axis] for axis in frame.geometry.space if frame.shape[axis] > 1]
    each = math.prod(sides) * _matching(max(len(sides), 2), frame.channels) * bool(matched)
    each += 4 * frame.values.nbytes
    # The frames wait in files, which take no memory. Mapping them does count under ulimit -v.
    mapped = (new_frames + matched) * frame.values.nbytes
    require_memory(
        (each + _LIBRARIES) * ranks,
        f"Matching frames of {dimensions(frame.shape)} pixels" + f" on {ranks} ranks" * (ranks > 1),
        f"Reduce or crop the frames, {'run fewer ranks on a machine, ' * (ranks > 1)}or ask for "
        "more memory.",
        by_this_process=each + mapped,
    )


def _solver(request: Request, domain: Domain, channels: int, steps: int) -> float:
    """Estimate the bytes for each node that all ranks together need while they solve."""
    d = domain.dimension
    if request.registers:
        return _matching(d, channels)
    if request.cell is not None:
        return _particles(d, channels, steps, request.cell)
    if request.method.name == "benamou-brenier":
        return steps * 150 * 2**d
    factors = 0 if isinstance(domain, Grid) else steps * 2500  # Each step has a Cholesky factor.
    on_grid = steps * (115 * channels + 48 * d) + 350 * d + factors
    if not (request.polishes and isinstance(domain, Grid)):
        return on_grid
    # The polish follows the grid's solve, and keeps coarser matrices than the material method.
    cell = polishing_cell(domain.cell_count, d)
    return max(on_grid, _particles(d, channels, steps, cell) / 2)


def _particles(d: int, channels: int, steps: int, cell: float) -> float:
    """Estimate the bytes for each pixel that a mesh with cells of so many pixels takes."""
    return 80 * channels + (steps * 320 * d + 300 * d**3) / cell**d


def _result(d: int, channels: int, steps: int) -> float:
    """Estimate the bytes for each node that rank 0 needs to gather and to save the result."""
    return steps * 16 * (2 * channels + d) + 60 * d


def _matching(d: int, channels: int) -> float:
    """Estimate the bytes for each pixel that matching two images takes."""
    return 220 + 100 * d + 20 * channels
