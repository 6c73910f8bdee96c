"""The fields of a result as DOLFINx Functions."""

from typing import Any

import numpy as np

from fem_transport._fem.domain import Grid
from fem_transport._fem.domain.grid import upright
from fem_transport._fem.parallel.runtime import communicator
from fem_transport._results.pictures.scene import Scene
from fem_transport._results.record import Record


def functions_of(record: Record, path: int, k: int) -> dict[str, Any]:
    """Put the fields on the caller's mesh, or else on the mesh of path.xdmf. Collective."""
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
    axes = upright(domain)[0] if isinstance(domain, Grid) else np.eye(domain.dimension)
    motion = motion @ axes @ np.eye(len(axes), caller.mesh.geometry.dim)
    image, source = (each[:, 0] if each.shape[1] == 1 else each for each in (image, source))
    fields = {"intensity": image, "displacement": motion, "source": source}
    return {name: make(name, values) for name, values in fields.items()}
