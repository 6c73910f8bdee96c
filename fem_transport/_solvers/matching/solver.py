"""From two scans to the motion of straight particles between them."""

from dataclasses import replace

from mpi4py import MPI

import numpy as np

from fem_transport._arrays import Floats
from fem_transport._fem.domain.scan import mapped
from fem_transport._fem.parallel.collective import on_all
from fem_transport._options.parameters import Parameters
from fem_transport._paths.motion import Motion
from fem_transport._solvers.matching.ends import Ends
from fem_transport._solvers.matching.features import features
from fem_transport._solvers.matching.settings import OUTLIER, Purpose
from fem_transport._solvers.material.cascade import CascadeState, ParticleCascade
from fem_transport._solvers.material.energy import Constants
from fem_transport._solvers.material.kernels import ParticleKernelSpec, loop
from fem_transport._solvers.material.levels import ParticleLevel, levels, mesh_over
from fem_transport._solvers.material.modes import Modes
from fem_transport._solvers.observer import Observer

_MOST_STIFFENED = 3  # levels: large pictures have more, and must still bend on the coarsest


def match(
    ends: Ends,
    landmarks: Floats | None,
    parameters: Parameters,
    purpose: Purpose,
    comm: MPI.Comm,
    observer: Observer,
) -> tuple[Motion, CascadeState]:
    """The motion from the moving image to the fixed one. Collective."""
    p, raster, d = parameters, ends.raster, ends.raster.dimension
    if landmarks is not None:
        landmarks = np.stack([mapped(np.linalg.inv(ends.start), landmarks[0]), landmarks[1]])
    by_features, masked = p.model != "transport", ends.layers[0].shape[-1] > 1
    variant = ParticleKernelSpec(
        d, d + 2 if by_features else 1, p.model, False, masked, by_features, ()
    )
    on_all(comm, lambda: loop(variant))
    mesh = mesh_over(raster, p.cell)
    tasks = levels(ParticleLevel(mesh, raster, ends.layers, variant, (1.0,), 2, "free", landmarks))
    for index, task in enumerate(tasks):
        noise = 0.0 if task.blur else ends.noise
        images = tuple(features(i, task.raster, noise) if by_features else i for i in task.images)
        stiffness = purpose.stiffening ** min(len(tasks) - 1 - index, _MOST_STIFFENED)
        tasks[index] = replace(task, images=images, stiffness=stiffness)
    modes = Modes.of_chain(2, straight=True)
    constants = Constants(p.delta, p.gamma, p.lame_lambda, p.lame_mu, p.bend, True, OUTLIER**2 / 2)
    rest = np.zeros((1, tasks[0].mesh.node_count, d))
    cascade = ParticleCascade(tasks, modes, constants, p.tol, p.max_sweeps, insists=False)
    fields, at = cascade.run(lambda _: rest, comm, observer)

    shifts, nodes = modes.frames(fields)[0], mesh.coordinates()
    shifts[0] = mapped(ends.start, nodes + shifts[0]) - nodes
    shifts[1] = (shifts[0] + shifts[2]) / 2
    return Motion(mesh, shifts), at
