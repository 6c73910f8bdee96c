"""Rebuild the inputs of a run on triangles as earlier versions had them, to resume that run.

They cut each triangle into three quadrilaterals, and their checkpoints lie on those.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np

from fem_transport._fem.domain import Mesh
from fem_transport._io.inputs.meshes import oriented
from fem_transport._io.inputs.vertex_values import UserDomain, VertexValues


def is_on_triangles(value: Any) -> bool:
    return isinstance(value, VertexValues) and value.where.domain.cell.name == "triangle"


def on_split_triangles(values: Iterable[Any]) -> list[Any]:
    """Move those values that lie on triangles. The user's vertices keep their numbers."""
    moved = list(values)
    for where in {value.where for value in moved if is_on_triangles(value)}:
        points, triangles = where.domain.coordinates(), np.sort(where.domain.cell_nodes())
        sides = np.sort(np.stack([triangles, np.roll(triangles, -1, axis=1)], axis=-1))
        edges, numbers = np.unique(sides.reshape(-1, 2), axis=0, return_inverse=True)
        middles = len(points) + numbers.reshape(-1, 3)
        centres = (len(points) + len(edges) + np.arange(len(triangles)))[:, None].repeat(3, axis=1)
        thirds = np.stack([triangles, middles, centres, np.roll(middles, 1, axis=1)], axis=-1)
        points = np.vstack([points, points[edges].mean(axis=1), points[triangles].mean(axis=1)])
        mesh = Mesh(points, oriented(points, thirds.reshape(-1, 4), "The mesh"))
        split = UserDomain(mesh, where.nodes)
        for index, value in enumerate(moved):
            if is_on_triangles(value) and value.where is where:
                means = (value.values[parents].mean(axis=1) for parents in (edges, triangles))
                moved[index] = value._replace(where=split, values=np.vstack([value.values, *means]))
    return moved
