"""Compute a geodesic."""

from mpi4py import MPI

from fem_transport._io.inputs import Source
from fem_transport._results.build import geodesic_result
from fem_transport._results.geodesic import Geodesic
from fem_transport._tasks.option_tables import Keywords
from fem_transport._tasks.solve_job import SolveJob


def compute(
    comm: MPI.Comm, a: Source, b: Source, options: Keywords, everywhere: bool
) -> Geodesic | None:
    """Solve on all ranks. Rank 0 gets the result, and so do the others if `everywhere`."""
    job = SolveJob(comm, "geodesic", [a, b], options, paths=1)
    if job.is_finished:
        return job.stored_result(everywhere)
    problem = job.problem(0, [1])
    with job.solving(problem) as supervisor:
        solution = job.solve(problem, supervisor)
    return job.finish(solution, geodesic_result, everywhere)
