"""Finish a path along particles.

On the grid, a step by a fraction of a pixel blurs the image, and the source pays for the blur.
Particles carry the two ends with no such loss, but cannot find large motions from a cold start. So
the grid's flow is composed into positions, and the material solver descends from there.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from mpi4py import MPI

import numpy as np

from fem_transport._errors import InputError, SolverError, flag
from fem_transport._fem.domain import Domain, Grid
from fem_transport._fem.domain.strip import Strip
from fem_transport._fem.parallel.collective import large
from fem_transport._model.problem import Problem
from fem_transport._model.solution import Polish, Solution
from fem_transport._options.parameters import Parameters
from fem_transport._paths.earlier import EarlierPath
from fem_transport._paths.flow import GridPath
from fem_transport._solvers import settings
from fem_transport._solvers.accelerated import polishing_cell
from fem_transport._solvers.alternating.cascade import GridCascade
from fem_transport._solvers.alternating.sweeps import Descent
from fem_transport._solvers.material import solver as material
from fem_transport._solvers.material.cascade import ParticleCascade, ParticleDescent, ParticlePlan
from fem_transport._solvers.material.starts import following, lowest_start
from fem_transport._solvers.observer import Beside, Observer, Packed
from fem_transport._solvers.petsc_tools import POLISH, PetscOwner


class Particles(PetscOwner):
    """This is the polish of one problem. It descends once, and then compares. It is collective."""

    def __init__(self, problem: Problem, grid: GridCascade, observer: Observer) -> None:
        super().__init__()
        self._problem, self._grid, self._observer = problem, grid, observer
        self._must_win = not (is_needed(problem, grid.parameters) or material.is_near(problem))
        comm = grid.layout.comm
        self._cascade = self.own(ParticleCascade(_plan(problem, grid.parameters, comm), comm))
        self._descent: ParticleDescent | None = None
        self._path: Solution | None = None
        self._fault: str | None = None
        if header := (observer.stored_header() or {}).get("particles"):
            self._descent = material.resumed(self._cascade, header, observer.stored_field)
            self._cascade.first_level = self._descent.history[-1].level - self._descent.level

    def in_checkpoints(self) -> Observer:
        """Return an observer for the grid, which keeps the particles' descent beside its own."""
        if (descent := self._descent) is None or self._fault:
            return self._observer
        return Beside(self._observer, lambda: _nested(self._cascade.pack(descent)))

    def against(self, descent: Descent, coarse: Solution) -> Solution | None:
        """Return the path along particles, if it is lower than the grid's on some level."""
        problem, small = self._problem, self._grid.problems[descent.level]
        if self._path is None and self._fault is None:
            self._descend(descent, coarse)
        if (path := self._path) is None or self._fault:
            return None
        energies = small.total(coarse), problem.total(path)
        # Rounding must not decide between equal paths, such as two blends of uniform images.
        is_lower = energies[1] < energies[0] - 1e-4 * abs(energies[0])
        if self._must_win and not (is_lower or self._wins_on_equal_terms(small, coarse)):
            return None
        # The grid's quadrature no longer matters, but a stall or too few sweeps there still do.
        warnings = (*path.warnings, *filter(None, [coarse.stall]))
        settled = descent.has_settled(self._grid.parameters.tol * self._grid.slack)
        report = Polish("particles", *energies, small.domain.shape)
        converged = path.converged and settled and not warnings
        return replace(path, converged=converged, warnings=warnings, polish=report)

    def beaten_by(self, path: Solution) -> Solution:
        """Return the path on the finest grid, with the report on the particles."""
        energy = None if self._fault or self._path is None else self._problem.total(self._path)
        return kept(self._problem, path, self._fault, energy)

    def _wins_on_equal_terms(self, small: Problem, coarse: Solution) -> bool:
        """Tell whether particles clearly beat a coarse grid on its own images.

        Those lack the inputs' detail, so the grid's energy may be low for that reason alone.
        """
        domain, parameters = small.domain, self._grid.parameters
        if domain == self._problem.domain or domain.cell_count > settings.MOST_CELLS_ALONE:
            return False
        with ParticleCascade(
            _plan(small, parameters, self._cascade.comm), self._cascade.comm
        ) as trial:
            descent = following(trial, _flows(domain, coarse, trial.comm), settings.BELOW)
            trial.descend(descent, trial.last, Observer())
            return trial.total(descent) < settings.CLEAR_WIN * small.total(coarse)

    def _descend(self, on_grid: Descent, coarse: Solution) -> None:
        problem, cascade = self._problem, self._cascade
        saving = Beside(self._observer, partial(self._grid.pack, on_grid), _nested)
        try:
            if self._descent is None:
                self._descent = self._entering(self._grid.problems[on_grid.level].domain, coarse)
                self._descent.history = list(coarse.history)
                cascade.first_level = on_grid.level + 1 - self._descent.level
            cascade.descend(self._descent, cascade.last, saving)
            descent = material.or_its_start(problem, cascade, self._descent)
            self._path = material.finished(problem, cascade, descent)
        except SolverError as error:
            if not self._must_win or getattr(error, "raised_by", (0, 1))[1] < cascade.comm.size:
                raise
            self._fault = "the descent along particles failed"
        if self._must_win and self._path and self._path.leaves_mass:
            self._fault = "the particles left a part of the images uncovered"

    def _entering(self, domain: Domain, coarse: Solution) -> ParticleDescent:
        problem, cascade = self._problem, self._cascade
        if problem.guess and material.is_near(problem):
            return following(cascade, problem.guess, 0)
        flows = _flows(domain, coarse, cascade.comm)
        if problem.landmarks is None:
            return following(cascade, flows, settings.BELOW)
        # The grid knows nothing of landmarks, so its flow is only one of several starts.
        rival = following(cascade, flows, cascade.last).shifts
        return lowest_start(cascade, problem.effective(self._grid.parameters), [rival])


def kept(
    problem: Problem, path: Solution, why: str | None, energy: float | None = None
) -> Solution:
    """Return the path on the finest grid, with the particles' `energy` or `why` they have none."""
    report = Polish("grid", problem.total(path), energy, problem.domain.shape, why)
    return replace(path, polish=report)


def _flows(domain: Domain, coarse: Solution, comm: MPI.Comm) -> list[EarlierPath]:
    """Give all ranks the paths on a grid, for particles to follow."""
    paths = zip(*large(comm).bcast((coarse.images, coarse.motion)), strict=True)
    same = np.ones(domain.dimension)
    return [
        EarlierPath(GridPath(domain, images, motion, True), domain, same, 1, False)
        for images, motion in paths
    ]


def _nested(packed: Packed) -> Packed:
    return {"particles": packed[0]}, packed[1]


def _plan(problem: Problem, parameters: Parameters, comm: MPI.Comm) -> ParticlePlan:
    d, domain = problem.domain.dimension, problem.domain
    if parameters.boundary == "free" and _has_mass_at_the_walls(problem):
        parameters = replace(parameters, boundary="slip")
        if isinstance(domain, Strip):
            problem = replace(problem, domain=replace(domain, open_ends=False))
    return replace(
        material.plan_for(problem, parameters, polishing_cell(domain.cell_count, d), comm),
        prefix=POLISH,
        density=settings.POLISH_DENSITY[d],
        slack=(settings.COARSE_SLACK, 1 if domain.cell_count <= settings.SMALL_PICTURE else 2),
        least_covered=settings.LEAST_COVERED,
    )


def _has_mass_at_the_walls(problem: Problem) -> bool:
    """Tell whether particles would leave mass unpaid as soon as a free wall moves.

    They then slide along the walls, which a free boundary allows too.
    """
    grid = problem.domain
    assert isinstance(grid, Grid)
    axes = range(1 if isinstance(grid, Strip) else grid.dimension)
    masses = (abs(image).reshape(*grid.shape, -1) for image in (problem.first, *problem.ends))
    return any(
        m.take([0, -1], a).mean() > settings.MASS_AT_WALLS * m.mean() for m in masses for a in axes
    )


def hand_over_level(problems: Sequence[Problem], cells: int) -> int:
    """Return the finest level with at most so many cells, or else the first."""
    return max(sum(problem.domain.cell_count <= cells for problem in problems) - 1, 0)


def obstacle(problem: Problem, parameters: Parameters) -> str | None:
    """Say why particles cannot carry this problem, if they cannot."""
    if not isinstance(problem.domain, Grid):
        return "particles need a pixel grid"
    if any(term.name == "source" and not term.is_quadratic for term in problem.terms):
        return "particles cannot carry a user's source that is not quadratic"
    if parameters.source != "quadratic" and any(
        term.reads_images or term.name == "transport" for term in problem.terms
    ):
        return (
            f"particles cannot join the source {parameters.source} to a term that reads the images"
        )
    if parameters.source == "l1" and problem.start is None:
        return "particles cannot find a barycentre under the source l1"
    if problem.traits.grid_only:
        return f"particles cannot carry the term {problem.traits.grid_only!r}"
    return None


def is_needed(problem: Problem, parameters: Parameters) -> bool:
    """Tell whether the path must lie along particles, whatever the grid would cost."""
    return problem.needs_particles or _particles_option(problem, parameters) is not None


def refuse_what_needs_particles(problem: Problem, parameters: Parameters) -> None:
    """Raise if a run that stays on the grid has an option which only particles can honour."""
    if option := _particles_option(problem, parameters):
        why = obstacle(problem, parameters) or f"{flag('polish', 'off')} leaves them out"
        raise InputError(f"{flag(option)} acts along particles, and {why}.")


def _particles_option(problem: Problem, parameters: Parameters) -> str | None:
    given = {
        "bend": parameters.bend or None,
        "landmarks": problem.landmarks,
        "mask": problem.visibility,
    }
    return next((name for name, value in given.items() if value is not None), None)
