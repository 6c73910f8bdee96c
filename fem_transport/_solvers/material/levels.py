"""What the material solver works on: the images at one resolution, and a mesh over them."""

import math
from dataclasses import dataclass, replace
from functools import partial

from mpi4py import MPI

import numpy as np
from numpy.typing import NDArray

from fem_transport._arrays import Floats
from fem_transport._fem.domain import Grid
from fem_transport._fem.domain.resampling import transfer
from fem_transport._fem.parallel.shared import shared
from fem_transport._fem.parallel.space import Space
from fem_transport._model.sources import Smoothing
from fem_transport._solvers.material.kernels import ParticleKernelSpec

_COARSEST_CELLS = 8  # The coarsest mesh has at most this many cells along a side.
_PIXELS_A_CELL = 4  # On the coarser levels, a cell is this many pixels wide.
_BLUR = 0.7  # The images of a coarser level are blurred over this many of its own pixels.


@dataclass(frozen=True, eq=False)
class ParticleLevel:
    """One level of the cascade.

    Attributes:
        images: arrays (*raster.shape, C), of which the start comes first. Under a mask, each has
            its pixels' weights as a further channel.
        blur: the width over which the images were smoothed, in the domain's units.
        gamma_factor: what γ is multiplied by on this level.
    """

    mesh: Grid
    raster: Grid
    images: tuple[Floats, ...]
    kernel_spec: ParticleKernelSpec
    weights: tuple[float, ...]
    steps: int
    boundary: str
    landmarks: Floats | None = None  # (2, m, d)
    blur: float = 0.0
    gamma_factor: float = 1.0
    smoothing: Smoothing = Smoothing()
    coefficients: Floats | None = None  # (*raster.shape, W)


def mesh_over(raster: Grid, cell: float) -> Grid:
    """Cells that are about `cell` of the finest pixels wide, but not thinner than a pixel."""
    sides = np.maximum(cell * min(raster.spacing), raster.spacing)
    fewest = np.minimum(raster.cell_shape, 3 if raster.periodic else 2)
    return raster.with_cells(np.maximum(np.rint(raster.extent / sides).astype(int), fewest))


def free_components(space: Space, boundary: str, renames: bool = False) -> NDArray[np.bool_]:
    """Return which components (owned dofs, d) of a shift the boundary lets move.

    A shift that `renames` the particles stays between any walls. It would otherwise draw the mesh
    away from the mass that it has to pay for.
    """
    mesh, nodes = space.domain, space.nodes[: space.owned]
    assert isinstance(mesh, Grid)
    along = np.einsum("nii->ni", mesh.walls(nodes)) > 0.5
    if boundary == "fixed":
        along &= along.all(axis=1, keepdims=True)
    if renames:
        return along & (np.einsum("nii->ni", Grid.walls(mesh, nodes)) > 0.5)
    return along | (boundary == "free")


def levels_up_to(finest: ParticleLevel, comm: MPI.Comm = MPI.COMM_SELF) -> list[ParticleLevel]:
    """Return ever coarser meshes with ever smoother images, the coarsest first."""
    levels = [finest]
    while max(levels[0].mesh.cell_shape) > _COARSEST_CELLS:
        level = levels[0]
        mesh = level.mesh.coarsened()
        cells = np.minimum(np.multiply(mesh.cell_shape, _PIXELS_A_CELL), level.raster.cell_shape)
        raster, images, blur = level.raster.with_cells(cells), level.images, level.blur
        given = level.coefficients
        if raster.shape != level.raster.shape:
            blur = _BLUR * min(raster.spacing)
            width = math.sqrt(max(blur**2 - level.blur**2, blur**2 / 2))
            images, given = shared(comm, partial(_smoothed, level, raster, width))
        levels.insert(
            0,
            replace(level, mesh=mesh, raster=raster, images=images, blur=blur, coefficients=given),
        )
    return levels


def _smoothed(
    level: ParticleLevel, raster: Grid, width: float
) -> tuple[tuple[Floats, ...], Floats | None]:
    """Return a level's images and coefficients on a coarser raster."""
    onto, given = partial(transfer, old=level.raster, new=raster, blur=width), level.coefficients
    return tuple(map(onto, level.images)), None if given is None else onto(given)
