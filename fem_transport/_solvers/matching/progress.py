"""Make sure that a user's PETSc options do not stall a matching.

A matching stops when it no longer gains, so a stalled solver would pass for one that has settled.
Only a sweep at the default settings can tell the two apart.
"""

from collections.abc import Callable

from mpi4py import MPI

from petsc4py import PETSc

from fem_transport._fem.parallel.collective import fail_together
from fem_transport._solvers.petsc_tools import DEFORMATION

_PREFIXES = DEFORMATION, "modes_"  # These reach the SNES and the KSP inside it.
_REPORTS = "view", "monitor", "converged_reason"  # Options with these words only print.
_LEAST_SHARE = 0.25  # The user's solver must gain this share of what the default gains.
_NEGLIGIBLE = 0.02  # A gain below this share of the energy proves nothing.


def require_progress(
    before: float, after: float, default_sweep: Callable[[], float], comm: MPI.Comm
) -> None:
    """Raise a SolverError if the energy fell far less than it does without the user's options.

    `default_sweep` makes a new solver, and gives the energy that it reaches from the same start.
    It is called only if there are such options. Collective.
    """
    database = PETSc.Options()
    given = {name: value for name, value in database.getAll().items() if name.startswith(_PREFIXES)}
    suspects = [name for name in given if not any(word in name for word in _REPORTS)]
    if not suspects:
        return
    for name in given:
        database.delValue(name)
    try:
        possible = before - default_sweep()
    finally:
        for name, value in given.items():
            database[name] = value
    if possible > _NEGLIGIBLE * before + 1e-9 and before - after < _LEAST_SHARE * possible:
        options = ", ".join(f"-{name} {given[name] or ''}".strip() for name in suspects)
        fail_together(
            comm,
            f"The options {options} stall the matching: it gains {(before - after) / possible:.0%} "
            "of what it does without them.",
        )
