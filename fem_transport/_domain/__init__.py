"""Pixel grids and quadrilateral meshes, as plain arrays. Nothing here needs MPI."""

from fem_transport._domain.grid import Grid
from fem_transport._domain.mesh import Mesh

type Domain = Grid | Mesh
