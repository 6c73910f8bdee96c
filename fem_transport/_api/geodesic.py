"""Compute a geodesic."""

from mpi4py import MPI

from fem_transport._api.job import Job
from fem_transport._api.options import Keywords
from fem_transport._inputs import Source
from fem_transport._results.build import geodesic_result
from fem_transport._results.geodesic import Geodesic


def compute(
    comm: MPI.Comm, a: Source, b: Source, options: Keywords, everywhere: bool
) -> Geodesic | None:
    """Collective. Rank 0 gets the result, and so do the others if `everywhere`."""
    job = Job(comm, "geodesic", [a, b], options, paths=1)
    if job.is_finished:
        return job.stored_result(everywhere)
    problem = job.problem(0, [1])
    with job.supervised(problem) as supervisor:
        solution = job.solve(problem, supervisor)
    return job.finish(solution, geodesic_result, everywhere)
