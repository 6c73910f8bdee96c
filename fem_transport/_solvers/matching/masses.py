"""A matching under `--model transport`, which is the material solver's on straight lines."""

from dataclasses import replace
from functools import partial

from mpi4py import MPI

import numpy as np

from fem_transport._arrays import Floats
from fem_transport._fem.parallel.collective import large, on_all
from fem_transport._options.parameters import Parameters
from fem_transport._solvers.matching.ends import Ends
from fem_transport._solvers.material.cascade import ParticleCascade, ParticleDescent, ParticlePlan
from fem_transport._solvers.material.energy import Constants
from fem_transport._solvers.material.kernels import ParticleKernelSpec, loop
from fem_transport._solvers.material.levels import ParticleLevel, levels_up_to, mesh_over
from fem_transport._solvers.material.modes import Modes
from fem_transport._solvers.material.solver import resumed
from fem_transport._solvers.material.starts import at_rest
from fem_transport._solvers.observer import Observer
from fem_transport._solvers.stalling import require_progress

_DELTA = 0.01  # A small δ keeps the cost of the distance moved out of the way.
_NOISE = 1 / 60  # So much noise, as a share of an image's range, doubles the viscosity.
_MOST_STIFFENED = 3  # Large pictures have more levels, and must still bend on the coarsest.
# For pictures and for volumes, these are δγ, the bending length in pixels, and the factor by which
# each level is stiffer than the next finer one.
_FOR_REGISTRATION = (0.0025, 4.0, 2.0), (0.001, 1.0, 2.0)
_FOR_FRAMES = (0.013, 6.0, 1.0), (0.005, 3.0, 1.0)


def match_masses(
    ends: Ends,
    landmarks: Floats | None,
    stiffness: float,
    for_frames: bool,
    comm: MPI.Comm,
    observer: Observer,
) -> tuple[Floats, Parameters, ParticleDescent]:
    """Return the displacement (*mesh.shape, d), and how it was found. Collective."""
    raster, d, scans = ends.raster, ends.raster.dimension, (ends.first, ends.last)
    gamma, bend, stiffening = (_FOR_FRAMES if for_frames else _FOR_REGISTRATION)[d - 2]
    p = Parameters(
        steps=2,
        delta=_DELTA,
        gamma=gamma * (1 + ends.noise / _NOISE) * stiffness / _DELTA,
        lame_lambda=0.5,
        boundary="free",
        method="material",
        tol=3e-3,
        max_sweeps=100,
        coarsest_steps=2,
        cell=3,
        bend=bend * min(raster.spacing),
    )
    masked = any(scan.visibility is not None for scan in scans)
    layers = tuple(np.ones((*raster.shape, 1 + masked)) for _ in scans)
    for layer, scan in zip(layers, scans, strict=True):
        layer[..., :1] = scan.values
        if scan.visibility is not None:
            layer[..., 1] = scan.visibility
    kernel_spec = ParticleKernelSpec(d, 1, p.model, False, masked, ())
    on_all(comm, lambda: loop(kernel_spec))
    mesh = mesh_over(raster, p.cell)
    levels = levels_up_to(
        ParticleLevel(mesh, raster, layers, kernel_spec, (1.0,), 2, "free", landmarks)
    )
    levels = [
        replace(level, gamma_factor=stiffening ** min(len(levels) - 1 - index, _MOST_STIFFENED))
        for index, level in enumerate(levels)
    ]
    constants = Constants(p.delta, p.gamma, p.lame_lambda, p.lame_mu, p.bend, True)
    modes = Modes.of_chain(2, straight=True)
    plan = ParticlePlan(levels, modes, constants, p.tol, p.max_sweeps, refines_particles=False)
    with ParticleCascade(plan, comm) as cascade:
        header = observer.stored_header()
        descent = resumed(cascade, header, observer.stored_field) if header else at_rest(cascade)
        cascade.descend(descent, cascade.last, observer)
        # An unsettled solve is checked too, because `interpolate` would not report it.
        energy = descent.history[-1].energy
        require_progress(energy, energy, partial(cascade.after_a_sweep, descent), comm)
        u = cascade.space(cascade.last).gather(descent.shifts[-1] - descent.shifts[0])
    return large(comm).bcast(u).reshape(*mesh.shape, d), p, descent
