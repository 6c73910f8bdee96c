"""A displacement field as ITK and ANTs read it: a vector NIfTI, in LPS millimetres."""

from pathlib import Path

import numpy as np

from fem_transport._arrays import Floats
from fem_transport._io.geometry import LPS_TO_RAS, Geometry


def write_field(file: Path, grid: Geometry, target: Geometry, landings: Floats) -> None:
    """`landings` (*shape, d) are the indices in `target` to which the pixels of `grid` go."""
    import nibabel

    *shape, d = landings.shape
    order = grid.xyz_order
    (own, affine), (other, _) = _in_itk_space(grid), _in_itk_space(target)
    vectors = landings @ other[:, :d].T + (other[:, -1] - own[:, -1])
    for axis, index in enumerate(np.indices(shape, sparse=True)):
        vectors -= index[..., None] * own[:, axis]
    # ITK's transform needs doubles. With the digits of single ones, the file is half as large.
    vectors = vectors.astype(np.float32).astype(float).transpose(*order, d)
    affine = affine[:, [*order, *range(d, 4)]]
    image = nibabel.Nifti1Image(np.expand_dims(vectors, tuple(range(d, 4))), affine)
    image.set_qform(affine, "scanner")
    image.set_sform(affine, "scanner")
    image.header.set_intent("vector")
    image.header.set_xyzt_units("mm")
    image.to_filename(file)


def _in_itk_space(geometry: Geometry) -> tuple[Floats, Floats]:
    """The map (d, d + 1) from indices to ITK's points, and the RAS affine that states it.

    ITK has no third coordinate for a picture. One that is not nearly axial is laid flat.
    """
    d, order = len(geometry.axes), geometry.xyz_order
    if len(geometry.space) == d:
        lps = (LPS_TO_RAS @ geometry.affine)[:d, [*range(d), 3]]
        if abs(np.linalg.det(lps[:, :d])) > geometry.spacing.prod() / 2:
            lps[:, :d] *= geometry.spacing / np.linalg.norm(lps[:, :d], axis=0)
            return lps, geometry.affine
    flat = np.eye(4)
    flat[:d, :d] = np.diag(geometry.voxel)[order]
    return flat[:d, [*range(d), 3]], LPS_TO_RAS @ flat
