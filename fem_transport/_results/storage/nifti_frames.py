"""Volumes that a viewer lays over the inputs."""

from pathlib import Path

import numpy as np

from fem_transport._arrays import Floats
from fem_transport._fem.domain import Grid
from fem_transport._io.formats.files import write_picture
from fem_transport._io.inputs.orientation import Turn
from fem_transport._io.picture import Picture
from fem_transport._io.placement import Placement
from fem_transport._results.fields import Field
from fem_transport._results.record import Record


def nifti_input(record: Record) -> Placement | None:
    """Return the first input that was NIfTI, if the result is on a grid."""
    if not isinstance(record.domain, Grid) or record.domain.dimension == 1:
        return None
    return next((p for p in record.placements if p.nifti), None)


def add_nifti_frame(record: Record, folder: Path, field: Field) -> None:
    """If an input was NIfTI, write a stored image as NIfTI too. A registration has other files."""
    if field.name != "images" or record.is_registration or nifti_input(record) is None:
        return
    (folder / "nifti").mkdir(exist_ok=True)
    prefix = "" if record.weights is None else f"path_{field.path}_"
    write_nifti_frame(folder / f"nifti/{prefix}frame_{field.k:04}.nii.gz", record, field.values)
    if record.weights is not None and field.path == field.k == 0:
        write_nifti_frame(folder / "barycentre.nii.gz", record, field.values)


def write_nifti_frame(file: Path, record: Record, image: Floats) -> None:
    """Write a nodal image (n, C) with its axes in the order of the first NIfTI input."""
    grid, placement = record.domain, nifti_input(record)
    assert isinstance(grid, Grid) and placement is not None
    array, to_pixels = _in_order_of(placement, grid, record.as_vectors(image + record.zero))
    write_picture(file, Picture(array.astype(np.float32), placement.geometry.through(to_pixels)))


def _in_order_of(placement: Placement, grid: Grid, array: Floats) -> tuple[Floats, Floats]:
    """Undo the turn of an input's axes. Also return the map from the new indices to the input's."""
    assert placement.to_domain is not None
    d = grid.dimension
    to_pixels = np.linalg.inv(placement.to_domain) @ np.diag([*grid.spacing, 1])
    order = abs(to_pixels[:d, :d]).argmax(axis=1)
    turn = Turn(tuple(order), tuple(to_pixels[range(d), order] < 0))
    return turn.apply(array), to_pixels @ np.linalg.inv(turn.matrix(grid.shape))
