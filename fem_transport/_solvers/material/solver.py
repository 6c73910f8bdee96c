"""From a problem to the positions of least energy."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from mpi4py import MPI

import numpy as np

from fem_transport._arrays import Floats
from fem_transport._errors import flag
from fem_transport._fem.domain import Grid
from fem_transport._fem.domain.strip import Strip
from fem_transport._fem.parallel.collective import on_root
from fem_transport._fem.parallel.crew import RankCrew
from fem_transport._fem.parallel.shared import shared, stacked
from fem_transport._model.problem import Problem
from fem_transport._model.solution import Solution, energy_of
from fem_transport._model.sources import smoothing_for
from fem_transport._options.parameters import Parameters
from fem_transport._paths.masses import Costs
from fem_transport._paths.particles import ParticlePath, centre
from fem_transport._solvers import settings
from fem_transport._solvers.material.cascade import ParticleCascade, ParticleDescent, ParticlePlan
from fem_transport._solvers.material.coverage import coverage
from fem_transport._solvers.material.energy import Constants
from fem_transport._solvers.material.kernels import ParticleKernelSpec, loop
from fem_transport._solvers.material.levels import ParticleLevel, levels_up_to, mesh_over
from fem_transport._solvers.material.modes import Modes
from fem_transport._solvers.material.released import unpack_released
from fem_transport._solvers.material.starts import at_rest, following, lowest_start, shifts_along
from fem_transport._solvers.observer import Header, Observer
from fem_transport._solvers.stalling import stall_warning


def prepare(problem: Problem, parameters: Parameters, comm: MPI.Comm) -> None:
    loop(_kernel_spec(problem, parameters))


def solve(
    problem: Problem, parameters: Parameters, comm: MPI.Comm, time_groups: int, observer: Observer
) -> Solution:
    """Solve on all ranks, which all get the solution."""
    with ParticleCascade(plan_for(problem, parameters, parameters.cell, comm), comm) as cascade:
        if (header := observer.stored_header()) is not None:
            descent = resumed(cascade, header, observer.stored_field)
        elif problem.guess:
            descent = following(cascade, problem.guess, settings.BELOW * (not is_near(problem)))
        elif problem.guess is None:
            descent = lowest_start(cascade, problem.effective(parameters))
        else:
            descent = at_rest(cascade)
        cascade.descend(descent, cascade.last, observer)
        return finished(problem, cascade, or_its_start(problem, cascade, descent))


def is_near(problem: Problem) -> bool:
    """Tell whether the user's start has particles that are already near the answer."""
    return bool(problem.guess and problem.guess[0].is_near and problem.guess[0].has_particles)


def plan_for(
    problem: Problem, parameters: Parameters, cell: float, comm: MPI.Comm = MPI.COMM_SELF
) -> ParticlePlan:
    """Return the levels of a problem, whose finest mesh has cells of so many pixels.

    This is collective. The ranks of a machine share the levels' images.
    """
    raster, p, given = problem.domain, parameters, problem.coefficients
    assert isinstance(raster, Grid)
    masks = problem.visibility

    def with_masks() -> list[Floats]:
        return [np.column_stack(x) for x in zip(problem.covered_up(), masks or (), strict=True)]

    images = problem.covered_up() if masks is None else shared(comm, with_masks)
    finest = ParticleLevel(
        mesh_over(raster, cell),
        raster,
        tuple(np.ascontiguousarray(image, float).reshape(*raster.shape, -1) for image in images),
        _kernel_spec(problem, p),
        problem.weights,
        problem.steps,
        "slip" if isinstance(raster, Strip) else p.boundary,
        problem.landmarks,
        coefficients=None
        if given is None
        else np.ascontiguousarray(given).reshape(*raster.shape, -1),
    )
    star, steps = problem.start is None, problem.steps
    modes = Modes.of_star(steps, problem.weights) if star else Modes.of_chain(steps)
    if p.bend or problem.landmarks is not None:
        # Both terms depend on the mesh, which would crowd round a landmark to evade them.
        modes = modes.without_renaming()
    constants = Constants(p.delta, p.gamma, p.lame_lambda, p.lame_mu, p.bend, not p.allow_negative)
    constants = constants._replace(viscous_strength=problem.traits.viscous_strength)
    *coarse, finest = levels_up_to(finest, comm)
    rough, fine = (smoothing_for(problem, p.source, f"{s} particles") for s in ("coarse", "finest"))
    levels = [replace(level, smoothing=rough) for level in coarse]
    levels.append(replace(finest, smoothing=fine))
    return ParticlePlan(levels, modes, constants, p.tol, p.max_sweeps)


def resumed(
    cascade: ParticleCascade, header: Header, field: Callable[[str], Floats]
) -> ParticleDescent:
    """Return the descent of a checkpoint of any format."""
    if "frames" in header:
        return cascade.unpack(header, field)
    return unpack_released(cascade, header, field)


def or_its_start(
    problem: Problem, cascade: ParticleCascade, descent: ParticleDescent
) -> ParticleDescent:
    """Return the user's start in the place of a finished descent that has ended above it.

    That can happen, because a descent sees the energy through its particles and its smoothing.
    """
    if not problem.guess:
        return descent
    start = cascade.entered(cascade.last, partial(shifts_along, problem.guess, cascade.plan.modes))
    cascade.integrate(start, descent.density)
    if cascade.total(start) < cascade.total(descent):
        return replace(descent, shifts=start.shifts, parts=start.parts)
    return descent


def finished(problem: Problem, cascade: ParticleCascade, descent: ParticleDescent) -> Solution:
    """Return the solution that a descent on the finest level stands for. This is collective."""
    comm, plan, warnings = cascade.comm, cascade.plan, []
    finest, space, frames = plan.levels[-1], cascade.space(cascade.last), plan.modes.frames
    shape = *frames.shape, finest.mesh.node_count, finest.mesh.dimension
    shifts = stacked(comm, shape, (space.gather(descent.shifts[f]) for f in frames.flat))
    rates = None
    if problem.terms:
        with cascade.energy(cascade.last) as energy:
            energy.adapt(descent.shifts, descent.density)
            on_first = energy.rates(descent.shifts)
        rates = shared(comm, lambda: on_first if on_first is None else on_first.copy())
    start = problem.start
    if start is None:
        start = _barycentre(problem, plan, shifts, rates, comm)
    if descent.settled and not descent.resolved:
        warnings.append(
            "The mesh is stretched so far that the solver's particles do not resolve the images. "
            f"The energy is the finely integrated one. A larger {flag('gamma')} or a smaller "
            f"{flag('cell')} helps."
        )
    covered = on_root(cascade.comm, partial(coverage, finest, shifts))
    if covered < cascade.plan.least_covered:
        warnings.append(
            f"The particles have slid over the free boundary, and cover only {covered:.0%} of an "
            f"image's mass. The energy leaves the rest out. Give {flag('boundary', 'slip')}, or "
            "use the default method."
        )
    further, seen = partial(cascade.after_a_sweep, descent), descent.history[-1].energy
    tol, extent = cascade.plan.tol, finest.mesh.extent
    if stall := stall_warning(seen, further, tol, extent) if descent.settled else None:
        warnings.append(stall)
    return Solution(
        images=start[None, None],
        motion=shifts,
        sources=start[None, None][:, :0],
        energies=tuple(map(energy_of, descent.parts)),
        converged=descent.settled and not warnings,
        history=cascade.comm.bcast(tuple(descent.history)),
        warnings=tuple(warnings),
        mesh=finest.mesh,
        rates=rates,
        leaves_mass=covered < cascade.plan.least_covered,
        stall=stall,
    )


def _barycentre(
    problem: Problem, plan: ParticlePlan, shifts: Floats, rates: Floats | None, comm: MPI.Comm
) -> Floats:
    finest, paths, crew = plan.levels[-1], [], RankCrew(comm)
    spec, constants = finest.kernel_spec, plan.constants
    costs = Costs(constants.delta, spec.model == "transport", constants.positive, spec.source)
    for index, layers in enumerate(finest.images):
        end = layers[..., : problem.channels].reshape(problem.first.shape)
        own = None if rates is None else rates[index]
        path = ParticlePath(finest.mesh, shifts[index], finest.raster, [end], costs, rates=own)
        paths.append(path.drawn_by(crew))
    image = crew.whole(centre(paths, problem.weights, problem.visibility))
    return shared(comm, lambda: image)


def _kernel_spec(problem: Problem, parameters: Parameters) -> ParticleKernelSpec:
    d, channels = problem.domain.dimension, problem.channels
    star, masked = problem.start is None, problem.visibility is not None
    return ParticleKernelSpec(
        d, channels, parameters.model, star, masked, problem.terms, parameters.source
    )
