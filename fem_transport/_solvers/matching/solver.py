"""From two scans to the motion of straight particles between them."""

from dataclasses import replace

from mpi4py import MPI

import numpy as np

from fem_transport._arrays import Floats
from fem_transport._model.parameters import Parameters
from fem_transport._parallel.collective import on_all, on_root
from fem_transport._particles.path import Motion
from fem_transport._particles.scan import Scan, mapped, value_range
from fem_transport._particles.spline import Spline
from fem_transport._solvers.matching.affine import landmark_map, search
from fem_transport._solvers.matching.features import features, in_grey
from fem_transport._solvers.matching.settings import Purpose, Q
from fem_transport._solvers.material.cascade import Cascade, Position
from fem_transport._solvers.material.energy import Constants
from fem_transport._solvers.material.kernels import Variant, loop
from fem_transport._solvers.material.modes import Modes
from fem_transport._solvers.material.task import Task, filled, levels, mesh_over
from fem_transport._solvers.observer import Observer


def match(
    moving: Scan,
    fixed: Scan,
    landmarks: Floats | None,
    parameters: Parameters,
    purpose: Purpose,
    comm: MPI.Comm,
    observer: Observer,
) -> tuple[Motion, Position]:
    """The motion from `moving` to `fixed`, whose grid is the domain. Collective."""
    p, raster, d = parameters, fixed.grid, fixed.grid.dimension
    matrix, layers = on_root(comm, lambda: _aligned(moving, fixed, landmarks, p, purpose))
    if landmarks is not None:
        landmarks = np.stack([mapped(np.linalg.inv(matrix), landmarks[0]), landmarks[1]])
    by_features, masked = p.model != "transport", layers[0].shape[-1] > 1
    variant = Variant(d, d + 2 if by_features else 1, p.model, False, masked, by_features, ())
    on_all(comm, lambda: loop(variant))
    tasks = levels(
        Task(mesh_over(raster, p.cell), raster, layers, variant, (1.0,), 2, "free", landmarks)
    )
    for index, task in enumerate(tasks):
        images = tuple(features(i, task.raster) if by_features else i for i in task.images)
        stiffness = purpose.stiffening ** (len(tasks) - 1 - index)
        tasks[index] = replace(task, images=images, stiffness=stiffness)
    modes = Modes.of_chain(2, straight=True)
    constants = Constants(
        p.delta, p.gamma, p.lame_lambda, p.lame_mu, p.bend, True, Q["out"] ** 2 / 2
    )
    rest = np.zeros((1, tasks[0].mesh.node_count, d))
    fields, at = Cascade(tasks, modes, constants, p.tol, p.max_sweeps).run(
        lambda _: rest, comm, observer
    )

    mesh = tasks[-1].mesh
    shifts, nodes = modes.frames(fields)[0], mesh.coordinates()
    shifts[0] = mapped(matrix, nodes + shifts[0]) - nodes
    shifts[1] = (shifts[0] + shifts[2]) / 2
    return Motion(mesh, shifts), at


def _aligned(
    moving: Scan, fixed: Scan, landmarks: Floats | None, parameters: Parameters, purpose: Purpose
) -> tuple[Floats, tuple[Floats, ...]]:
    """The affine start, and both images in grey on the domain, with their weights if needed."""
    raster, scans = fixed.grid, [moving, fixed]
    greys = [in_grey(scan) for scan in scans]
    matrix = search(*greys, purpose.turns)[1] if landmarks is None else landmark_map(landmarks)
    if not Q["search"]:
        matrix = np.eye(len(matrix))
    Q["matrix"] = matrix
    if parameters.model == "transport":
        greys = [scan._replace(values=scan.values.mean(axis=-1, keepdims=True)) for scan in scans]
    first, last = (
        s.values if s.trust is None else filled(s.values, s.trust)[..., :1] for s in greys
    )
    if parameters.model == "transport":
        scale = max(value_range(image)[1] for image in (first, last))
        first, last = (first / scale).clip(0, 4) * np.linalg.det(matrix), (last / scale).clip(0, 4)
    trust = [moving.trust, fixed.trust]
    if moving.grid != raster or not np.allclose(matrix, moving.to_domain):
        places = moving.places(mapped(matrix, raster.coordinates()))
        first = Spline(moving.grid, first.reshape(-1, 1))(places).reshape(last.shape)
        trust[0] = moving.weights(places)
    if trust[0] is None and trust[1] is None:
        return matrix, (first, last)
    weights = [np.ones(last.shape) if w is None else w.reshape(last.shape) for w in trust]
    return matrix, (np.concatenate([first, weights[0]], -1), np.concatenate([last, weights[1]], -1))
