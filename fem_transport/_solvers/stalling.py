"""Find out whether a user's PETSc options stall a descent.

A descent stops when it no longer gains, so a stalled solver would pass for one that has settled.
Only a sweep at the default settings can tell the two apart.
"""

from collections.abc import Callable

from mpi4py import MPI

from petsc4py import PETSc

from fem_transport._arrays import Floats
from fem_transport._fem.parallel.collective import fail_together
from fem_transport._model.solution import rounding_of_energy
from fem_transport._solvers.petsc_tools import DEFORMATION, INTENSITY, POLISH

_PREFIXES = DEFORMATION, INTENSITY, POLISH, "modes_"
_REPORTS = "view", "monitor", "converged_reason"  # Options with these words only print.
_LEAST_SHARE = 0.25  # The user's solver must gain this share of what the default gains.
_STALLED = "The solve has not converged: the PETSc options"  # Both messages begin like this.
_NEGLIGIBLE = 0.02  # A gain below this share of the energy proves nothing.


def require_progress(
    before: float, after: float, default_sweep: Callable[[], float], comm: MPI.Comm
) -> None:
    """Raise a SolverError if a matching gained far less than it does without the user's options.

    `default_sweep` makes a new solver, and gives the energy that it reaches from the same start.
    It is called only if there are such options. This is collective.
    """
    if not (options := _suspects()):
        return
    possible = before - _at_defaults(default_sweep)
    if possible > _NEGLIGIBLE * before + 1e-9 and before - after < _LEAST_SHARE * possible:
        fail_together(
            comm,
            f"{_STALLED} {options} stall it. It gains {(before - after) / possible:.0%} "
            "of what it does without them.",
        )


def stall_warning(
    energy: float, default_sweeps: Callable[[], float], tol: float, extent: Floats
) -> str | None:
    """Say so if a path that has settled under the user's options falls clearly without them.

    `default_sweeps` is as for `require_progress`, and `extent` is the domain's. This is collective.
    """
    if not (options := _suspects()):
        return None
    gain = energy - _at_defaults(default_sweeps)
    if gain <= (_NEGLIGIBLE + 3 * tol) * abs(energy) + rounding_of_energy(extent):
        return None
    return (
        f"{_STALLED} {options} stall it. Without them, a few "
        f"more sweeps lower the energy by {gain / (abs(energy) or gain):.0%}."
    )


def _given() -> dict[str, str | None]:
    return {k: value for k, value in PETSc.Options().getAll().items() if k.startswith(_PREFIXES)}


def _suspects() -> str:
    """Return the options that could change a solve, as the user would type them."""
    acting = {k: v for k, v in _given().items() if not any(word in k for word in _REPORTS)}
    return ", ".join(f"-{name} {value or ''}".strip() for name, value in acting.items())


def _at_defaults(action: Callable[[], float]) -> float:
    database, given = PETSc.Options(), _given()
    for name in given:
        database.delValue(name)
    try:
        return action()
    finally:
        for name, value in given.items():
            database[name] = value
