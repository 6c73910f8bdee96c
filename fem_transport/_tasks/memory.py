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
        cell = _cell(request, domain)
        # All of these are bytes for each node. A machine's ranks share one copy of the images,
        # which is whole however many machines there are.
        images = 16 * inputs * channels
        solver = _solver(request, domain, channels, steps) / ranks
        if task == "distances":
            result = 0.0
        elif cell is None:
            result = _result(d, channels, steps)
        else:
            result = _drawing(d, channels, steps, cell)
        each = domain.node_count * solver
        first = domain.node_count * (images + max(solver, result))
        fewer = "give fewer images, " * (images > solver)
        require_memory(
            first + each * (job.local_ranks - 1) + _LIBRARIES * job.local_ranks,
            f"A solve of {steps} steps on {domain.node_count} nodes, with {inputs} images,",
            f"Lower {flag('size')} or {flag('steps')}, {fewer}ask for more memory, or spread the "
            "ranks over more machines.",
            by_this_process=first,
        )
        job.unknowns = (
            round(domain.node_count / (request.cell or 1) ** d) * steps * max(d, channels)
        )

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
    if (cell := _cell(request, domain)) is not None:
        return 40 * channels + ((steps + 1) * 105 * d + 125 * d**3) / cell**d
    if request.method.name == "benamou-brenier":
        # A node has slopes for each of its cells, and a simplex is a half or a sixth of a box.
        return steps * 150 * 2**d * max(round(domain.cell_count / domain.node_count), 1)
    # On a mesh each step has a Cholesky factor, which in space grows faster than the nodes.
    factor = 2500 if d == 2 else 600 * domain.node_count ** (1 / 3)
    factors = 0 if isinstance(domain, Grid) else steps * factor
    return steps * (115 * channels + 48 * d) + 350 * d + factors


def _cell(request: Request, domain: Domain) -> float | None:
    """Return the side in pixels of the particles' cells, if the path is expected to end on them.

    Where particles lose, the finest grid needs up to twice what they do.
    """
    if request.registers:
        return None
    if request.polishes and isinstance(domain, Grid):
        return polishing_cell(domain.cell_count, domain.dimension)
    return request.cell


def _drawing(d: int, channels: int, steps: int, cell: float) -> float:
    """Estimate the bytes for each pixel that a machine needs to draw particles and save them."""
    return 120 * channels + 60 * d + steps * 8 * (2 * d + 1) / cell**d


def _result(d: int, channels: int, steps: int) -> float:
    """Estimate the bytes for each node that rank 0 needs to gather and to save the result."""
    return steps * 16 * (2 * channels + d) + 60 * d


def _matching(d: int, channels: int) -> float:
    """Estimate the bytes for each pixel that matching two images takes."""
    return 220 + 100 * d + 20 * channels
