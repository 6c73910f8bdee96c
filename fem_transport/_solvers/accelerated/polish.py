"""Finish a path along particles.

On the grid, a step by a fraction of a pixel blurs the image, and the source pays for the blur.
Particles carry the two ends with no such loss, but cannot find large motions from a cold start. So
the grid's flow is composed into positions, and the material solver descends from there.
"""

from dataclasses import asdict, replace
from itertools import chain

from mpi4py import MPI

from fem_transport._errors import SolverError
from fem_transport._fem.domain import Grid
from fem_transport._fem.domain.strip import Strip
from fem_transport._fem.parallel.runtime import return_free_memory
from fem_transport._model.problem import Problem
from fem_transport._model.solution import Polish, Solution, Sweep, energy_of, parts_of
from fem_transport._options.parameters import Parameters
from fem_transport._paths.flow import GridPath
from fem_transport._solvers.accelerated import polishing_cell
from fem_transport._solvers.alternating.cascade import plan
from fem_transport._solvers.material import solver as material
from fem_transport._solvers.material.coverage import coverage
from fem_transport._solvers.material.from_flow import entering
from fem_transport._solvers.observer import Fields, Header, Observer, Restarted
from fem_transport._solvers.petsc_tools import POLISH
from fem_transport._solvers.stalling import STALLED

MOST_CELLS_WITH_MATRICES = {2: 5000, 3: 2000}
# The descent exploits a lattice of two particles to a pixel's side, by several per cent.
_DENSITY = {2: 2.1, 3: 1.0}
_COARSE_SLACK = 4
_LEAST_COVERED, _MOST_COVERED = 0.99, 1.05
_ARRAYS = "images", "motion", "sources"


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


def has_near_particles(problem: Problem) -> bool:
    """Tell whether the user's start has particles that are already near the answer."""
    return bool(problem.guess and problem.guess[0].is_near and problem.guess[0].has_particles)


def domain_of(grid: Solution, problem: Problem, parameters: Parameters) -> Grid:
    """Return the grid of a path, which is a coarser one if the alternation has stopped early."""
    domain = problem.domain
    if grid.polish is not None:
        domains = (level.domain for level in plan(problem, parameters.coarsest_steps))
        domain = next(each for each in domains if each.shape == grid.polish.grid_shape)
    assert isinstance(domain, Grid)
    return domain


def along_particles(
    problem: Problem,
    parameters: Parameters,
    grid: Solution,
    comm: MPI.Comm,
    observer: Observer,
    cell: float | None = None,
) -> tuple[Solution | None, str | None]:
    """Return the path that particles find from the grid's, and why it may not be kept.

    Collective.
    """
    d, domain = problem.domain.dimension, domain_of(grid, problem, parameters)
    cell = cell or polishing_cell(problem.domain.cell_count, d)
    cascade = material.cascade_for(problem, parameters, cell)
    levels = [
        replace(
            level,
            prefix=POLISH,
            avoids_folds=True,
            is_lean=level.mesh.cell_count > MOST_CELLS_WITH_MATRICES[d],
        )
        for level in cascade.levels
    ]
    cascade = replace(cascade, levels=levels, density=_DENSITY[d], coarse_slack=_COARSE_SLACK)
    if problem.guess and has_near_particles(problem):
        cascade, start = entering(cascade, problem.guess, 0, problem.domain.cell_count)
    else:
        flows = [
            GridPath(domain, *each, True) for each in zip(grid.images, grid.motion, strict=True)
        ]
        cascade, start = entering(cascade, flows, 2, domain.cell_count)
    try:
        fields, at = cascade.run(start, comm, observer)
    except SolverError as error:
        if problem.needs_particles or getattr(error, "raised_by", (0, 1))[1] < comm.size:
            raise
        return None, "the descent along particles failed"
    return_free_memory()  # The path is drawn in several threads.
    particles = material.drawn(problem, cascade, fields, at, comm)
    inside, whole = coverage(cascade.levels[-1], particles.motion)
    if inside < _LEAST_COVERED or whole > _MOST_COVERED:
        # Mass that no particle covers would go unpaid, so the particles are held to the walls.
        # A free boundary allows that motion too.
        along_walls = replace(parameters, boundary="slip")
        if isinstance(problem.domain, Strip):
            problem = replace(problem, domain=replace(problem.domain, open_ends=False))
        return along_particles(problem, along_walls, grid, comm, Restarted(observer), cell)
    return particles, None if at.resolved else "the particles did not resolve the images"


def polished(problem: Problem, grid: Solution, particles: Solution) -> Solution:
    """Return the particles' path, with the history and the energy of the grid's."""
    total, rows = problem.total(particles), list(grid.history)
    first, seconds = (rows[-1].level + 1, rows[-1].seconds) if rows else (0, 0.0)
    # Denser particles raise the energy of the same path, so earlier rows are lifted to later ones.
    own = [*particles.history[:-1], replace(particles.history[-1], energy=total)]
    for index, row in enumerate(own):
        energy = max(later.energy for later in own[index:] if later.level == row.level)
        rows.append(
            replace(row, level=first + row.level, energy=energy, seconds=seconds + row.seconds)
        )
    shape = problem.domain.shape if grid.polish is None else grid.polish.grid_shape
    stalls = tuple(warning for warning in grid.warnings if warning.startswith(STALLED))
    return replace(
        particles,
        history=tuple(rows),
        # A warning about the grid's quadrature no longer matters, but too few sweeps still do.
        converged=particles.converged and (grid.converged or bool(grid.warnings)) and not stalls,
        warnings=particles.warnings or stalls,
        polish=Polish("particles", problem.total(grid), total, shape),
    )


class SavingBoth(Restarted):
    """The observer of the polish, whose checkpoints also hold the path on the grid."""

    def __init__(self, observer: Observer, grid: Solution) -> None:
        super().__init__(observer)
        self._grid = grid

    def report(self, row: Sweep) -> None:
        last = self._grid.history[-1] if self._grid.history else replace(row, level=-1, seconds=0)
        level, seconds = last.level + 1 + row.level, last.seconds + row.seconds
        super().report(replace(row, level=level, seconds=seconds))

    def store(self, header: Header, fields: Fields) -> None:
        grid = self._grid
        facts = {
            "energies": [parts_of(energy) for energy in grid.energies],
            "history": [asdict(row) for row in grid.history],
            "polish": grid.polish and asdict(grid.polish),
            **{name: getattr(grid, name) for name in ("converged", "quadrature", "warnings")},
        }
        arrays = [(name, getattr(grid, name)) for name in _ARRAYS]
        super().store({"particles": header, "grid": facts}, chain(fields, arrays))

    def stored_header(self) -> Header | None:
        return (self.outer.stored_header() or {}).get("particles")


def stored_grid_path(observer: Observer) -> Solution | None:
    """Return the path on the grid that `SavingBoth` has put into the checkpoint, if it has."""
    if (facts := (observer.stored_header() or {}).get("grid")) is None:
        return None
    images, motion, sources = map(observer.stored_field, _ARRAYS)
    energies = tuple(map(energy_of, facts["energies"]))
    history = tuple(Sweep(**row) for row in facts["history"])
    rest = facts["converged"], history, facts["quadrature"], tuple(facts["warnings"])
    polish = facts["polish"] and Polish.from_entry(facts["polish"])
    return Solution(images, motion, sources, energies, *rest, polish=polish)
