"""Refuse a run that cannot fit in memory, before it allocates."""

from fem_transport._errors import flag
from fem_transport._fem.domain import Domain, Grid
from fem_transport._fem.memory import require_memory


def check_memory(
    domain: Domain, channels: int, steps: int, share: float, cell: float | None = None
) -> None:
    """For the machine of rank 0, which has this `share` of the ranks and gathers the result.

    `cell` is the side of a moving mesh's cells, if the method has one.
    """
    d = domain.dimension
    # Bytes a node. The counts of arrays are rounded up from measured peaks.
    solver = steps * 8 * (14 * channels + 6 * d) + 400 * d**2
    if cell is not None:
        solver = 80 * channels + round((steps * 320 * d + 300 * d**3) / cell**d)
    elif not isinstance(domain, Grid):
        solver += steps * 2500  # a Cholesky factor for each step
    result = steps * 8 * 2 * (2 * channels + d)
    require_memory(
        domain.node_count * (solver * share + result),
        f"A solve of {steps} steps on {domain.node_count} nodes",
        f"Lower {flag('size')} or {flag('steps')}, ask for more memory, or spread the ranks over "
        "more machines.",
    )
