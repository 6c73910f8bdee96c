"""Solve on a mesh at the size one, for which the solvers' thresholds are made, and scale back."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

from mpi4py import MPI

import numpy as np
from ufl.core.expr import Expr

from fem_transport._fem.domain import Domain, Grid
from fem_transport._fem.parallel.shared import shared
from fem_transport._model.problem import Problem
from fem_transport._model.solution import Solution, Sweep, energy_of, parts_of
from fem_transport._model.user_terms import UserTerm, traced
from fem_transport._options.parameters import Parameters
from fem_transport._solvers.method import Solver
from fem_transport._solvers.observer import Observer, Passing
from fem_transport.terms import Step

# Users' terms read the length as a coefficient, so that meshes of all sizes share their kernels.
_LENGTH = "the unit of length"


class Powers(NamedTuple):
    """A path stays the same if these grow by such powers of the domain's size."""

    integrand: int
    delta: int
    gamma: int

    @classmethod
    def of(cls, parameters: Parameters, dimension: int) -> "Powers":
        # The transport term |u|² θ sets the pace. Metamorphosis has no term with a length in it.
        power = 2 if parameters.model == "transport" else 0
        # The L¹ source squares an integral, and so has a volume more than the others.
        return cls(power, dimension * (parameters.source == "l1") - power, power)


@dataclass(frozen=True)
class Units:
    """These say how large a solver's unit of length is in a mesh's units, and what follows."""

    length: float
    powers: Powers
    dimension: int

    @property
    def energy(self) -> float:
        return self.length ** (self.powers.integrand + self.dimension)

    def inward(self, parameters: Parameters) -> Parameters:
        """Return the parameters that give the same path in the solver's units."""
        return replace(
            parameters,
            delta=parameters.delta / self.length**self.powers.delta,
            gamma=parameters.gamma / self.length**self.powers.gamma,
            bend=parameters.bend / self.length,
        )


class ScaledSolver:
    """This is a `Solver` that hands its problems on in other units. They all share one domain."""

    def __init__(self, solver: Solver, units: Units, problem: Problem) -> None:
        self._solver, self._units = solver, units
        self._shared: dict[str, Any] = {"domain": stretched(problem.domain, 1 / units.length)}
        if problem.landmarks is not None:
            self._shared["landmarks"] = problem.landmarks / units.length
        if terms := problem.terms:
            laws = {term.name: partial(_in_users_units, term, units.powers) for term in terms}
            layout = (*terms[0].layout, (_LENGTH, 1))
            given = [] if problem.coefficients is None else [problem.coefficients]
            lengths = np.full(problem.domain.node_count, units.length)
            self._shared["terms"] = traced(laws, units.dimension, problem.channels, layout)
            self._shared["coefficients"] = np.column_stack([*given, lengths])

    def prepare(self, problem: Problem, parameters: Parameters, comm: MPI.Comm) -> None:
        self._solver.prepare(*self._inward(problem, parameters), comm)

    def solve(
        self,
        problem: Problem,
        parameters: Parameters,
        comm: MPI.Comm,
        time_groups: int,
        observer: Observer,
    ) -> Solution:
        observer = _Reporting(observer, self._units.energy)
        found = self._solver.solve(*self._inward(problem, parameters), comm, time_groups, observer)
        return _converted(found, self._units, comm)

    def on_one_rule(
        self,
        problem: Problem,
        parameters: Parameters,
        comm: MPI.Comm,
        solutions: Sequence[Solution],
    ) -> list[Solution]:
        inverse = replace(self._units, length=1 / self._units.length)
        given = [_converted(solution, inverse, comm) for solution in solutions]
        found = self._solver.on_one_rule(*self._inward(problem, parameters), comm, given)
        return [_converted(solution, self._units, comm) for solution in found]

    def _inward(self, problem: Problem, parameters: Parameters) -> tuple[Problem, Parameters]:
        guess = problem.guess and tuple(path.shrunk(self._units.length) for path in problem.guess)
        return replace(problem, guess=guess, **self._shared), self._units.inward(parameters)


class _Reporting(Passing):
    """This shows progress in the mesh's units. Checkpoints stay in the solver's."""

    def __init__(self, outer: Observer, energy: float) -> None:
        super().__init__(outer)
        self._energy = energy

    def report(self, row: Sweep) -> None:
        super().report(replace(row, energy=row.energy * self._energy))


def _in_users_units(term: UserTerm, powers: Powers, step: Step) -> Expr:
    """Show a term the step as it is on the user's mesh, and bring its value back."""
    coefficients = dict(step.coefficients)
    length = coefficients.pop(_LENGTH)

    def times(value: Expr, power: int) -> Expr:
        return value * length**power if power >= 0 else value / length**-power

    parameters = {
        name: times(getattr(step, name), getattr(powers, name)) for name in ("delta", "gamma")
    }
    step = replace(
        step, x=length * step.x, u=length * step.u, coefficients=coefficients, **parameters
    )
    return times(term(step), -powers.integrand)


def stretched[D: Domain](domain: D, factor: float) -> D:
    """Return the domain with all its lengths multiplied by the factor."""
    if isinstance(domain, Grid):
        return replace(domain, spacing=tuple(factor * h for h in domain.spacing))
    return replace(domain, points=factor * domain.points)


def _converted(solution: Solution, units: Units, comm: MPI.Comm) -> Solution:
    """Return the same solution on a domain that is `units.length` times as large."""
    factor, polish, rates = units.energy, solution.polish, solution.rates
    if polish is not None:
        particles = polish.particle_energy and factor * polish.particle_energy
        polish = replace(polish, grid_energy=factor * polish.grid_energy, particle_energy=particles)

    def arrays() -> dict[str, Any]:
        cost = units.length**units.powers.integrand
        return {
            "motion": units.length * solution.motion,
            "rates": None if rates is None else rates * [cost, 1 / cost],
        }

    return replace(
        solution,
        **(arrays() if solution.mesh is None else shared(comm, arrays)),
        mesh=solution.mesh and stretched(solution.mesh, units.length),
        energies=tuple(
            energy_of({name: factor * part for name, part in parts_of(energy).items()})
            for energy in solution.energies
        ),
        history=tuple(replace(row, energy=factor * row.energy) for row in solution.history),
        polish=polish,
    )
