"""From a problem to the positions of least energy."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import repeat

from mpi4py import MPI

import numpy as np

from fem_transport._arrays import Floats
from fem_transport._errors import flag
from fem_transport._fem.domain import Grid
from fem_transport._fem.domain.strip import Strip
from fem_transport._model.problem import Problem
from fem_transport._model.solution import Solution, energy_of
from fem_transport._model.sources import smoothing_for
from fem_transport._options.parameters import Parameters
from fem_transport._paths.masses import Costs
from fem_transport._paths.particles import ParticlePath, centre
from fem_transport._solvers.material.cascade import CascadeState, ParticleCascade
from fem_transport._solvers.material.coverage import coverage
from fem_transport._solvers.material.energy import Constants
from fem_transport._solvers.material.from_flow import entering
from fem_transport._solvers.material.kernels import ParticleKernelSpec, loop
from fem_transport._solvers.material.levels import ParticleLevel, filled, levels_up_to, mesh_over
from fem_transport._solvers.material.modes import Modes
from fem_transport._solvers.material.starts import at_rest, lowest_start
from fem_transport._solvers.observer import Observer
from fem_transport._solvers.stalling import stall_warning

_LEAST_COVERED = 0.9


def _unresolved() -> str:
    return (
        "The mesh is stretched so far that the solver's particles do not resolve the images. The "
        f"energy is the finely integrated one. A larger {flag('gamma')} or a smaller "
        f"{flag('cell')} helps."
    )


def prepare(problem: Problem, parameters: Parameters, comm: MPI.Comm) -> None:
    loop(_kernel_spec(problem, parameters))


def solve(
    problem: Problem, parameters: Parameters, comm: MPI.Comm, time_groups: int, observer: Observer
) -> Solution:
    """Solve on all ranks. All get the solution, but only rank 0 draws a barycentre."""
    cascade = cascade_for(problem, parameters, parameters.cell)
    start: Callable[[ParticleCascade], Floats]
    if problem.guess:
        earlier = problem.guess[0]
        below = 0 if earlier.is_near and earlier.has_particles else 2
        cascade, start = entering(cascade, problem.guess, below, earlier.cell_count)
    else:
        start = (
            partial(lowest_start, problem.effective(parameters))
            if problem.guess is None
            else at_rest
        )
    fields, at = cascade.run(start, comm, observer)
    return drawn(problem, cascade, fields, at, comm)


def cascade_for(problem: Problem, parameters: Parameters, cell: float) -> ParticleCascade:
    """Return the levels of a problem, whose finest mesh has cells of so many pixels."""
    raster, p, given = problem.domain, parameters, problem.coefficients
    assert isinstance(raster, Grid)
    images = [*(() if problem.start is None else [problem.start]), *problem.ends]
    layers = [image.reshape(*raster.shape, -1) for image in images]
    if problem.visibility is not None:
        layers = [filled(*each) for each in zip(layers, problem.visibility, strict=True)]
    finest = ParticleLevel(
        mesh_over(raster, cell),
        raster,
        tuple(np.ascontiguousarray(layer, float) for layer in layers),
        _kernel_spec(problem, p),
        problem.weights,
        problem.steps,
        "slip" if isinstance(raster, Strip) else p.boundary,
        problem.landmarks,
        coefficients=None if given is None else given.reshape(*raster.shape, -1).copy(),
    )
    star, steps = problem.start is None, problem.steps  # A coarse level can have fewer steps.
    modes = Modes.of_star(steps, problem.weights) if star else Modes.of_chain(steps)
    constants = Constants(p.delta, p.gamma, p.lame_lambda, p.lame_mu, p.bend, not p.allow_negative)
    constants = constants._replace(viscous_strength=problem.traits.viscous_strength)
    *coarse, finest = levels_up_to(finest)
    rough, fine = (smoothing_for(problem, p.source, f"{s} particles") for s in ("coarse", "finest"))
    levels = [
        *(replace(level, smoothing=rough) for level in coarse),
        replace(finest, smoothing=fine),
    ]
    return ParticleCascade(levels, modes, constants, p.tol, p.max_sweeps)


def drawn(
    problem: Problem, cascade: ParticleCascade, fields: Floats, at: CascadeState, comm: MPI.Comm
) -> Solution:
    """Return the solution that the finest level's fields stand for. Collective."""
    finest, constants = cascade.levels[-1], cascade.constants
    shifts, start, rates = cascade.modes.frames(fields), problem.first, cascade.rates(fields, comm)
    if problem.start is None and comm.rank == 0:
        ends = [layer[..., : problem.channels].reshape(start.shape) for layer in finest.images]
        spec = finest.kernel_spec
        costs = Costs(constants.delta, spec.model == "transport", constants.positive, spec.source)
        paths = [
            ParticlePath(finest.mesh, u, finest.raster, end[None], costs, rates=own)
            for u, end, own in zip(
                shifts, ends, repeat(None) if rates is None else rates, strict=False
            )
        ]
        start = centre(paths, problem.weights, problem.visibility)
    solution = solution_of(
        np.array([[start, end] for end in problem.ends]), finest.mesh, shifts, at
    )
    if (covered := coverage(finest, shifts)[0]) < _LEAST_COVERED:
        warning = (
            f"The particles have slid over the free boundary, and cover only {covered:.0%} of an "
            f"image's mass. The energy leaves the rest out. Give {flag('boundary', 'slip')}, or "
            "use the default method."
        )
        solution = replace(solution, converged=False, warnings=(*solution.warnings, warning))
    further = partial(cascade.after_a_sweep, fields, at.density, comm)
    energy, extent = at.history[-1].energy, finest.mesh.extent
    if at.settled and (stall := stall_warning(energy, further, cascade.tol, extent)):
        solution = replace(solution, converged=False, warnings=(*solution.warnings, stall))
    return replace(solution, rates=rates)


def solution_of(ends: Floats, mesh: Grid, shifts: Floats, at: CascadeState) -> Solution:
    """Return the solution for paths between the images `ends` (P, 2, n, C)."""
    return Solution(
        images=ends,
        motion=shifts,
        sources=ends[:, :0],
        energies=tuple(map(energy_of, at.parts)),
        converged=at.settled and at.resolved,
        history=tuple(at.history),
        warnings=() if at.resolved else (_unresolved(),),
        mesh=mesh,
    )


def _kernel_spec(problem: Problem, parameters: Parameters) -> ParticleKernelSpec:
    d, channels = problem.domain.dimension, problem.channels
    star, masked = problem.start is None, problem.visibility is not None
    return ParticleKernelSpec(
        d, channels, parameters.model, star, masked, problem.terms, parameters.source
    )
