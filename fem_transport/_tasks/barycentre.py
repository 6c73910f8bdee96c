"""Compute a weighted barycentre (section 7 of the paper)."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from mpi4py import MPI

import numpy as np

from fem_transport._errors import InputError, flag
from fem_transport._fem.parallel.collective import on_all, on_root
from fem_transport._fem.parallel.shared import shared, stacked
from fem_transport._io.inputs import Source
from fem_transport._io.inputs.prepared import Inputs
from fem_transport._model.solution import Solution
from fem_transport._options.declaration import not_negative
from fem_transport._options.parameters import Parameters
from fem_transport._results.barycentre import Barycentre
from fem_transport._results.build import barycentre_result
from fem_transport._results.run import Run
from fem_transport._solvers.observer import InnerObserver
from fem_transport._tasks.option_tables import Keywords
from fem_transport._tasks.request import listed
from fem_transport._tasks.solve_job import SolveJob


def compute(
    comm: MPI.Comm,
    images: Sequence[Source],
    weights: Sequence[float] | None,
    options: Keywords,
    everywhere: bool,
) -> Barycentre | None:
    """Solve on all ranks. Rank 0 gets the result, and so do the others if `everywhere`."""
    sources = on_all(comm, lambda: listed(images, fewest=1))
    shares = on_all(comm, lambda: _normalised(weights, len(sources)))
    job = SolveJob(
        comm, "barycentre", sources, options, paths=int(np.count_nonzero(shares)), weights=shares
    )
    if job.is_finished:
        return job.stored_result(everywhere)
    # The inputs are sorted, so that the result does not depend on the caller's order.
    numbers = range(len(sources))
    order = on_root(
        comm, lambda: sorted(numbers, key=lambda m: (-shares[m], job.images[m].tobytes()))
    )
    weighted = [m for m in order if shares[m]]
    problem = job.problem(None, weighted, [shares[m] for m in weighted])
    # A single weighted input is its own barycentre. It is still polished along particles, because
    # the paths from it to the other inputs then can be too.
    problem = replace(problem, needs_particles=len(weighted) == 1 < len(order))
    with job.solving(problem) as supervisor:
        solutions = [job.solve(problem, supervisor)]
        # An input of weight zero does not affect the barycentre, but still gets a path from it.
        for m in order[len(weighted) :]:
            centre = shared(comm, lambda: solutions[0].images[0, 0])
            # All paths of a result lie on the grid, or all along particles.
            polished = solutions[0].mesh is not None
            path = replace(job.problem(centre, [m]), needs_particles=polished)
            polish = job.parameters.polish if polished else "off"
            solutions.append(job.solve(path, InnerObserver(comm, supervisor), polish=polish))
        if len({solution.quadrature for solution in solutions}) > 1:
            again = job.solver.on_one_rule(problem, job.parameters, comm, solutions)
            # A path at rest costs nothing by any rule. Integrating it would only add rounding.
            solutions = [
                new if any(e.total for e in old.energies) else replace(new, energies=old.energies)
                for old, new in zip(solutions, again, strict=True)
            ]

    def build(solution: Solution, inputs: Inputs, parameters: Parameters, run: Run) -> Barycentre:
        return barycentre_result(solution, inputs, parameters, shares, run)

    return job.finish(_joined(solutions, np.argsort(order).tolist(), comm), build, everywhere)


def _normalised(weights: Sequence[float] | None, count: int) -> list[float]:
    if weights is None:
        return [1 / count] * count
    values = [not_negative("weights", w) for w in np.atleast_1d(np.asarray(weights, object))]
    if len(values) != count:
        raise InputError(
            f"{flag('weights')} needs one weight for each image: {count}, not {len(values)}."
        )
    if not any(values):
        raise InputError(f"{flag('weights')} are all zero. At least one must be positive.")
    relative = [value / max(values) for value in values]
    return [value / math.fsum(relative) for value in relative]


def _joined(solutions: list[Solution], order: list[int], comm: MPI.Comm) -> Solution:
    """Join the paths of several solutions into one solution, in the given order."""
    paths = [(solution, path) for solution in solutions for path in range(len(solution.energies))]
    paths = [paths[index] for index in order]
    first, joined = solutions[0], dict[str, Any]()
    for name in ("images", "motion", "sources") if first.mesh is None else ("motion", "rates"):
        if getattr(first, name) is not None:
            arrays = [getattr(solution, name)[path] for solution, path in paths]
            if first.mesh is None:
                joined[name] = np.stack(arrays)
            else:
                rows = (array.reshape(-1, array.shape[-1]) for array in arrays)
                size = len(arrays), arrays[0][..., 0].size, arrays[0].shape[-1]
                joined[name] = stacked(comm, size, rows).reshape(-1, *arrays[0].shape)
    return replace(
        first,
        **joined,
        energies=tuple(solution.energies[path] for solution, path in paths),
        converged=all(solution.converged for solution in solutions),
        warnings=tuple(text for solution in solutions for text in solution.warnings),
    )
