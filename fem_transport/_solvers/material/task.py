"""What the material solver works on: the images at one resolution, and a mesh over them."""

import functools
import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage, sparse

from fem_transport._arrays import Floats
from fem_transport._domain import Grid
from fem_transport._solvers.material.kernels import Variant

_COARSEST_CELLS = 8  # at most, along a side
_PIXELS_A_CELL = 4  # along a side, on the coarser levels
_BLUR = 0.7  # their Gaussian's width, in their own pixels
_MOST_DENSE = 300  # nodes along an axis, up to which a dense matrix is the quicker


@dataclass(frozen=True, eq=False)
class Task:
    """One level of the cascade."""

    mesh: Grid
    raster: Grid
    images: tuple[Floats, ...]  # (*raster.shape, C), then a pixel's weight if masked; start first
    variant: Variant
    weights: tuple[float, ...]
    steps: int
    boundary: str
    landmarks: Floats | None = None  # (2, m, d)
    blur: float = 0.0  # of the images, in domain units
    stiffness: float = 1.0  # a factor of γ


def mesh_over(raster: Grid, cell: float) -> Grid:
    """Cells that are about `cell` of the finest pixels wide, but not thinner than a pixel."""
    sides = np.maximum(cell * min(raster.spacing), raster.spacing)
    fewest = np.minimum(raster.cell_shape, 3 if raster.periodic else 2)
    return raster.with_cells(np.maximum(np.rint(raster.extent / sides).astype(int), fewest))


def filled(image: Floats, trust: Floats) -> Floats:
    """An image (*shape, C) with its pixels' weights (n,) as a further layer.

    A hidden pixel takes the nearest visible value, so that its own leaks into no neighbour.
    """
    weights = trust.reshape(image.shape[:-1])
    if (hidden := weights < 1 - 1e-9).any() and not hidden.all():
        nearest = ndimage.distance_transform_edt(
            hidden, return_distances=False, return_indices=True
        )
        image = image[tuple(nearest)]
    return np.concatenate([image, weights[..., None]], axis=-1)


def levels(finest: Task) -> list[Task]:
    """Ever coarser meshes with ever smoother images, the coarsest first."""
    tasks = [finest]
    while max(tasks[0].mesh.cell_shape) > _COARSEST_CELLS:
        task = tasks[0]
        mesh = task.mesh.coarsened()
        cells = np.minimum(np.multiply(mesh.cell_shape, _PIXELS_A_CELL), task.raster.cell_shape)
        raster, images, blur = task.raster.with_cells(cells), task.images, task.blur
        if raster.shape != task.raster.shape:
            blur = _BLUR * min(raster.spacing)
            width = math.sqrt(max(blur**2 - task.blur**2, blur**2 / 2))
            images = tuple(transfer(image, task.raster, raster, width) for image in images)
        tasks.insert(0, replace(task, mesh=mesh, raster=raster, images=images, blur=blur))
    return tasks


def transfer(values: Floats, old: Grid, new: Grid, blur: float = 0.0) -> Floats:
    """Values (*old.shape, C) on another grid over the same box: blurred, or else interpolated."""
    for axis, spacing in enumerate(old.spacing):
        matrix = _along_axis(old.shape[axis], new.shape[axis], old.periodic, blur / spacing)
        lines = np.moveaxis(values, axis, 0)
        moved = matrix @ lines.reshape(len(lines), -1)
        values = np.moveaxis(moved.reshape(-1, *lines.shape[1:]), 0, axis)
    return np.ascontiguousarray(values)


@functools.lru_cache(maxsize=128)
def _along_axis(old: int, new: int, periodic: bool, blur: float) -> Floats | sparse.csr_array:
    centres = np.linspace(0, old - (not periodic), new, endpoint=not periodic)[:, None]
    reach = math.ceil(3 * blur) + 1
    near = np.floor(centres).astype(int) + np.arange(1 - reach, reach + 1)
    if blur > 0.5:
        weights = np.exp(-(((near - centres) / blur) ** 2) / 2)
    else:
        weights = np.maximum(1 - abs(near - centres), 0)
    weights /= weights.sum(axis=1, keepdims=True)
    rows = np.repeat(np.arange(new), near.shape[1])
    columns = (near % old if periodic else near.clip(0, old - 1)).ravel()
    matrix = sparse.csr_array((weights.ravel(), (rows, columns)), shape=(new, old))
    return matrix.toarray() if max(old, new) <= _MOST_DENSE else matrix
