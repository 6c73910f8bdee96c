"""Compute the energy that is reported, by the coarsest uniform rule that agrees with a fine one."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from mpi4py import MPI

import numpy as np

from fem_transport._arrays import Floats
from fem_transport._errors import flag
from fem_transport._fem.parallel.collective import on_root
from fem_transport._model.grid_forms import Physics
from fem_transport._model.problem import Problem
from fem_transport._model.solution import Energy, Solution, energy_of
from fem_transport._options.parameters import Parameters
from fem_transport._solvers import settings
from fem_transport._solvers.alternating.kernels.loop import physics_of, step_energies
from fem_transport._solvers.alternating.kernels.rule import QuadratureRule
from fem_transport._solvers.alternating.level import Level, State
from fem_transport._solvers.alternating.quadrature import (
    check_quadrature,
    refined_for_errors,
    refined_for_stretch,
)

_PIECES = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64)
_AGREEMENT = 0.01  # Two rules agree if they differ by this share of a path's energy.
# If the solver's rule errs by this share of the energy, its minimum means little.
_UNRESOLVED = 0.1


class FinalEnergy(NamedTuple):
    state: State  # It is as it was given, unless a cell folded between its quadrature points.
    energies: tuple[Energy, ...]
    quadrature: int
    warnings: tuple[str, ...]


def final_energy(level: Level, state: State, audit: list[list[float]] | None) -> FinalEnergy:
    """Integrate the state's energy finely. This is collective.

    `audit` has the `energies` and `sizes` of the state's last `QuadratureCheck`, if it had one.
    """
    aided = level.energy(state)
    level.set_true_energy()
    if not math.isclose(level.energy(state), aided, rel_tol=1e-6):
        audit = None
    seen, most = _path_energies(level, state), settings.MOST_PIECES[level.space.domain.dimension]
    if (
        audit is None
        or (abs(seen.sum(axis=1) - audit[0]) > settings.TOLERATED * np.array(audit[1])).any()
    ):
        state = refined_for_stretch(level, state, 4 * most)
        last = check_quadrature(level, state)
        while (finer := refined_for_errors(level, state, last, settings.TOLERATED)) is not state:
            state, last = finer, check_quadrature(level, finer)
        audit = [last.energies.tolist(), last.sizes.tolist()]
    true, sizes = np.array(audit)

    trials = []
    for pieces in (n for n in _PIECES if n <= 4 * most):
        uniform = QuadratureRule.uniform(len(level.space.cells), pieces)
        parts = _path_energies(level, replace(state, rules=(uniform,) * len(level.share.steps)))
        trials.append((max(abs(parts.sum(axis=1) - true) / sizes), pieces, parts))
        if trials[-1][0] <= _AGREEMENT:
            break
    _, pieces, parts = min(trials, key=lambda trial: trial[:2])

    warnings, gaps = [], abs(seen.sum(axis=1) - true) / sizes
    if gaps.max() > _UNRESOLVED:
        warnings.append(
            "The solve has not converged: its quadrature does not resolve the path, and missed "
            f"the reported energy, which a fine one finds, by {gaps.max():.0%}. Give more "
            f"{flag('steps')} or a larger {flag('gamma')}."
        )
    return FinalEnergy(state, _named(level.assembler.physics, parts), pieces, tuple(warnings))


def on_one_rule(
    problem: Problem, parameters: Parameters, comm: MPI.Comm, solutions: Sequence[Solution]
) -> list[Solution]:
    """Integrate the solutions' energies again, all by the finest of their rules.

    This is collective, and only rank 0 has their nodal arrays.
    """
    pieces, domain = max(solution.quadrature for solution in solutions), problem.domain
    where = problem, parameters, np.arange(domain.cell_count), pieces

    def integrated(solution: Solution) -> Solution:
        def energies() -> tuple[Energy, ...]:
            steps = [
                [step_energies(*where, u, *images[k : k + 2]) for k, u in enumerate(motion)]
                for images, motion in zip(solution.images, solution.motion, strict=True)
            ]
            return _named(
                physics_of(problem, parameters), solution.motion.shape[1] * np.sum(steps, axis=1)
            )

        return replace(solution, energies=on_root(comm, energies), quadrature=pieces)

    return [s if s.quadrature == pieces else integrated(s) for s in solutions]


def _path_energies(level: Level, state: State) -> Floats:
    """Return the value of each term for each path."""
    steps = level.problem.steps
    return steps * level.step_energies(state).reshape(len(level.problem.ends), steps, -1).sum(
        axis=1
    )


def _named(physics: Physics, parts: Floats) -> tuple[Energy, ...]:
    return tuple(energy_of(dict(zip(physics.terms, row, strict=True))) for row in parts.tolist())
