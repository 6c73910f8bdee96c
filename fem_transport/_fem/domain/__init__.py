"""Describe pixel grids and unstructured meshes as plain arrays. Nothing here needs MPI."""

from fem_transport._fem.domain.grid import Grid
from fem_transport._fem.domain.mesh import Mesh

type Domain = Grid | Mesh
