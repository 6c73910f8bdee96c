"""NIfTI-1 and NIfTI-2, in the file's own axis order."""

import gzip
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fem_transport._arrays import Floats
from fem_transport._errors import InputError
from fem_transport._formats.guards import check_pixels, head
from fem_transport._formats.picture import Picture
from fem_transport._model.input_options import InputOptions

_MILLIMETRES = {1: 1e3, 3: 1e-3}  # by the header's code for metres and for micrometres


def read(name: str, options: InputOptions) -> Picture:
    """The rescaled values of a file, compressed or not."""
    import nibabel

    opener: Any = gzip.open if head(name).startswith(b"\x1f\x8b") else open
    with opener(name, "rb") as file:
        start = file.read(348)
        file.seek(0)
        image: Any
        if start[344:347] == b"n+1":
            image = nibabel.Nifti1Image.from_stream(file)
        elif start[4:7] == b"n+2":
            image = nibabel.Nifti2Image.from_stream(file)
        else:
            image = nibabel.load(name)  # a header, with the values in a file beside it
        check_pixels(name, image.shape)
        values = np.asarray(image.dataobj)
        while opener is gzip.open and file.read(2**20):
            pass  # the checksum is at the end
    while values.ndim > 3 and values.shape[-1] == 1:
        values = values[..., 0]
    if fields := values.dtype.names:
        values = np.stack([values[field] for field in fields[:3]], axis=-1)
    elif options.last_axis != "colour" or values.ndim < 3:
        values = values[..., None]
    to_world = np.array(image.affine, dtype=float)
    to_world[:3] *= _MILLIMETRES.get(int(image.header["xyzt_units"]) & 7, 1)
    axes = to_world[:3, : min(values.ndim - 1, 3)]
    if not np.isfinite(to_world).all() or np.linalg.matrix_rank(axes) < axes.shape[1]:
        raise InputError(f"The affine of {name} is singular, so its voxels have no size.")
    return Picture(values, to_world=to_world, nifti=True)


def write_nifti(file: Path, array: NDArray[Any], dimension: int, affine: Floats | None) -> None:
    """An array (*grid[, C]) whose affine, if it has one, leads to RAS millimetres."""
    import nibabel

    spatial = (*array.shape[:dimension], 1)[:3]
    data = array.reshape(*spatial, *array.shape[dimension:])
    data = data.astype(np.uint8) if data.dtype == bool else data
    volume = nibabel.Nifti1Image(data, np.eye(4) if affine is None else affine, dtype=data.dtype)
    volume.header.set_xyzt_units("mm")
    nibabel.save(volume, file)
