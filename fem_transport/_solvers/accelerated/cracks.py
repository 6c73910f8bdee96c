"""Keep cracks out of a polished path.

A source is cheaper where it is spread thin. So under a very small viscosity, particles open narrow
gaps, make or remove mass there, and close them again. The grid cannot resolve such gaps. They save
a few per cent of the energy, and fill the frames with lines that neither input has.
"""

from dataclasses import replace
from functools import partial

from mpi4py import MPI

import numpy as np

from fem_transport._arrays import Floats
from fem_transport._fem.domain import Grid
from fem_transport._fem.parallel.collective import on_root
from fem_transport._model.problem import Problem
from fem_transport._model.solution import Solution, energy_of, parts_of
from fem_transport._options.parameters import Parameters
from fem_transport._paths.masses import Costs
from fem_transport._paths.particles import ParticlePath
from fem_transport._solvers.accelerated.polish import (
    MOST_CELLS_WITH_MATRICES,
    along_particles,
    domain_of,
)
from fem_transport._solvers.observer import Observer

# A middle frame has cracks if it is this many times as rough as the inputs and the grid's frame.
_ROUGHER = 3
# This is then the factor of ∫ |∇²u|², for images of peak one on a domain of size one. A quarter of
# it only widens the cracks.
_STIFFNESS = 8e-6


def without_cracks(
    problem: Problem, parameters: Parameters, grid: Solution, particles: Solution, comm: MPI.Comm
) -> Solution:
    """Return the particles' path, or else a smoother one if it has cracks. Collective.

    The smoother one comes from a descent that resists bending. That is only an aid, so the energy
    leaves it out. The paths of a barycentre must share one mesh, and are left as they are.
    """
    if problem.start is None or problem.needs_particles or problem.steps < 2:
        return particles
    if not on_root(comm, partial(_has_cracks, problem, parameters, grid, particles)):
        return particles
    # The bending term needs assembled matrices, and its smooth motion needs no fine mesh.
    domain = problem.domain
    share = domain.cell_count / MOST_CELLS_WITH_MATRICES[domain.dimension]
    cell = max((1.2 * share) ** (1 / domain.dimension), 1.0)
    factor = _STIFFNESS * problem.peak * domain.extent.max() ** 4
    stiffer = replace(parameters, bend=(factor / parameters.gamma) ** 0.5)
    smoother, fault = along_particles(
        replace(problem, guess=None), stiffer, grid, comm, Observer(), cell
    )
    if smoother is None or fault:
        return particles
    parts = {name: x for name, x in parts_of(smoother.energies[0]).items() if name != "bending"}
    return replace(smoother, energies=(energy_of(parts),))


def _has_cracks(problem: Problem, parameters: Parameters, grid: Solution, path: Solution) -> bool:
    pixels, middle = problem.domain, problem.steps // 2
    assert isinstance(pixels, Grid) and path.mesh is not None
    costs = Costs.of(parameters)
    rates = None if path.rates is None else path.rates[0]
    frames = ParticlePath(path.mesh, path.motion[0], pixels, path.images[0], costs, rates=rates)
    usual = max(
        *(_roughness(pixels, end) for end in path.images[0]),
        _roughness(domain_of(grid, problem, parameters), grid.images[0, middle]),
        problem.peak / pixels.extent.max() ** 2,
    )
    return _roughness(pixels, frames.image(middle / problem.steps)) > _ROUGHER * usual


def _roughness(grid: Grid, image: Floats) -> float:
    """Return the root mean square of a nodal image's second derivatives along the axes."""
    image = image.reshape(*grid.shape, -1)
    bends = (np.diff(image, 2, axis) / h**2 for axis, h in enumerate(grid.spacing))
    return float(np.sqrt(sum(np.mean(bend**2) for bend in bends if bend.size)))
