"""The fields of a result as DOLFINx Functions."""

import sys
from typing import Any

import numpy as np

from fem_transport._errors import InputError
from fem_transport._fem.domain import Grid
from fem_transport._fem.domain.grid import upright
from fem_transport._fem.domain.sampling import sample
from fem_transport._fem.parallel.runtime import communicator
from fem_transport._io.inputs.vertex_values import from_space, user_domain
from fem_transport._results.pictures.scene import Scene
from fem_transport._results.record import Record
from fem_transport._results.warping import Warp


def is_function(value: object) -> bool:
    """Tell whether a value is a DOLFINx Function, without importing DOLFINx to find out."""
    return "dolfinx" in sys.modules and isinstance(value, sys.modules["dolfinx"].fem.Function)


def functions_of(record: Record, path: int, k: int, time: float | None = None) -> dict[str, Any]:
    """Put the fields on the caller's mesh, or else on the mesh of path.xdmf. Collective.

    They are those of the step k, at its beginning or at a `time` within it.
    """
    caller, domain = record.run.caller, record.domain
    comm = communicator(caller.comm)  # MPI must start before DOLFINx loads.
    from fem_transport._fem.functions import distributed, function_maker
    from fem_transport._fem.parallel.crew import RankCrew
    from fem_transport._fem.parallel.shared import shared

    if caller.mesh is None:
        scene = Scene(record)
        # DOLFINx takes the mesh from rank 0, and deals it out.
        points = scene.points_of(slice(0 if comm.rank else None))[:, : max(domain.dimension, 2)]
        cells = scene.mesh.cell_nodes(np.zeros(0, int) if comm.rank else None)
        caller.mesh, rows = distributed(comm, points, cells)
        caller.nodes = rows if isinstance(scene.nodes, slice) else scene.nodes[rows]
    assert caller.nodes is not None
    make = caller.make = caller.make or function_maker(caller.mesh, caller.nodes)
    if comm.size > 1 and record.particles is not None and record.particles.stored is None:
        drawn = record.step_from(path, k, RankCrew(comm))
        image, motion, source = shared(comm, lambda: drawn)
    else:
        image, motion, source = record.step_from(path, k)
    if time is not None:
        one = record.path(path)
        origins = one.flow.carry(domain.coordinates(), time, k / record.steps)
        image = one.image_at(time) + record.zero
        motion, source = (sample(domain, field, origins) for field in (motion, source))
    axes = upright(domain)[0] if isinstance(domain, Grid) else np.eye(domain.dimension)
    motion = motion @ axes @ np.eye(len(axes), caller.mesh.geometry.dim)
    image, source = (each[:, 0] if each.shape[1] == 1 else each for each in (image, source))
    fields = {"intensity": image, "displacement": motion, "source": source}
    return {name: make(name, values) for name, values in fields.items()}


def carried(record: Record, function: Any, start: float, end: float) -> Any:
    """Carry a Function's values from one time to another, on its own mesh. Collective on that."""
    from fem_transport._fem.functions import WholeMesh, function_maker
    from fem_transport._fem.parallel.collective import on_all

    name = "the Function"
    whole = WholeMesh(function.function_space.mesh, name)
    if whole.points.shape[1] != record.domain.dimension:
        raise InputError(f"The mesh of {name} and the result differ in their dimension.")
    where = on_all(whole.comm, lambda: user_domain(whole.points, whole.cells, name, False))
    given = where.on_domain(whole.values_of(function, name))
    origins = Warp(record, end, start).in_space(whole.points)
    values = sample(where.domain, given, from_space(origins, where.domain, where.origin))
    make = function_maker(whole.mesh, whole.vertices)
    return make(function.name, values.reshape(-1, *function.ufl_shape))
