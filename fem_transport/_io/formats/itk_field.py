"""Write a displacement field as ITK and ANTs read it, which is a vector NIfTI in LPS millimetres.

A field joins two images as ITK places them, which is not always as their headers mean it. ITK
ignores a TIFF file's calibration, for example. So ITK itself is asked where each input lies.
"""

import os
import threading
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from fem_transport._arrays import Floats
from fem_transport._errors import warn
from fem_transport._io.geometry import LPS_TO_RAS, Geometry, ItkGrid
from fem_transport._io.picture import Picture, dimensions, slabs

LONGEST_NIFTI_1 = 32767

# Asking ITK hides the standard error, and would hide the warning of another thread too.
_ASKING = threading.Lock()


def with_itk_grid(picture: Picture) -> Picture:
    """Record in a picture's geometry where ITK places its file, or why the two cannot agree."""
    name, grid = picture.name, picture.extras.get("itk", {}).get("grid")
    is_file = os.path.exists(name) and not name.lower().endswith(".npy")
    if grid is None and not is_file:
        return picture
    found: ItkGrid | str
    if isinstance(picture.geometry.itk, str):
        found = f"ITK reads {name} {picture.geometry.itk}"
    elif (grid := grid or _asked(name)) is None:
        found = f"ITK cannot read {name}"
    elif len(grid.size) > 3 or not np.linalg.det(grid.matrix[:, :-1]) or not _fits(grid, picture):
        found = f"ITK reads {name} as {dimensions(grid.size)} pixels, not as what was registered"
    else:
        found = grid
    return replace(picture, geometry=replace(picture.geometry, itk=found))


def write_field(file: Path, grid: Geometry, target: Geometry, landings: Floats) -> None:
    """Write the field that takes the pixels of `grid` to the indices `landings` in `target`."""
    from nibabel.openers import ImageOpener

    *shape, d = landings.shape
    faults = {each.itk for each in (grid, target) if isinstance(each.itk, str)}
    (own, affine), (other, _) = (_in_itk_space(each) for each in (grid, target))
    if len(own) != len(other) or faults:
        if grid.itk is not None and target.itk is not None and not faults:
            faults.add("ITK reads one image as flat, and the other as a volume of one plane")
        grid, target = (replace(each, itk=None) for each in (grid, target))
        (own, affine), (other, _) = (_in_itk_space(each) for each in (grid, target))
    size = grid.itk.size if isinstance(grid.itk, ItkGrid) else np.take(shape, grid.xyz_order)
    # ITK would read a single plane of 3-D vectors as a flat image, so the plane is written twice.
    copies = 2 if size[-1] == 1 else 1
    header = _header((*size[:-1], size[-1] * copies), affine)
    landings = landings.transpose(*grid.xyz_order[::-1], d)
    steps = own[:, grid.xyz_order[::-1]]
    with ImageOpener(str(file), "wb") as stream:
        header.write_to(stream)
        stream.write(bytes(header.get_data_offset() - stream.tell()))
        for row in np.repeat(range(len(own)), copies):
            for part in slabs(landings):
                values = landings[part] @ other[row, :d] + (other[row, -1] - own[row, -1])
                indices = np.indices(values.shape, sparse=True)
                values -= sum(map(np.multiply, indices, steps[row])) + part.start * steps[row, 0]
                # ITK needs doubles. Rounded to single precision, they compress to half the size.
                stream.write(values.astype(np.float32).astype(float).tobytes())
    with _ASKING:
        if max(size) > LONGEST_NIFTI_1:
            faults.add(
                f"A side of over {LONGEST_NIFTI_1:,} pixels needs NIfTI-2, which ITK cannot read"
            )
        elif isinstance(grid.itk, ItkGrid) and not _is_read_on(file, grid.itk):
            faults.add("NIfTI cannot state the skewed axes that ITK gives one of the images")
        if faults:
            warn(
                f"{'. '.join(sorted(faults))}. So ITK and ANTs will not give this warp from the "
                "fields in the result. The command warp is not affected."
            )


def _asked(name: str) -> ItkGrid | None:
    """Ask ITK for the grid of a file or of a DICOM series. This reads only headers."""
    import SimpleITK as sitk

    from fem_transport._io.formats import itk

    def grid_of(file: str) -> ItkGrid:
        reader = sitk.ImageFileReader()
        reader.SetFileName(file)
        reader.ReadImageInformation()
        return itk.grid_of(reader)

    try:
        with itk.restrained():
            is_series = os.path.isdir(name)
            files = sitk.ImageSeriesReader.GetGDCMSeriesFileNames(name) if is_series else [name]
            size, matrix = grid_of(files[0])
            if len(files) > 1:
                # ITK stacks slices along their normal, even if a tilted gantry has shifted them.
                length = np.linalg.norm(grid_of(files[-1]).matrix[:, -1] - matrix[:, -1])
                matrix[:, 2] *= (length / (len(files) - 1) or 1) / np.linalg.norm(matrix[:, 2])
                size = (*size[:2], len(files))
    except (RuntimeError, IndexError, TypeError):
        return None
    return ItkGrid(size, matrix)


def _fits(grid: ItkGrid, picture: Picture) -> bool:
    sides = [picture.shape[axis] for axis in picture.geometry.xyz_order]
    return sides == [side for side in grid.size if side > 1]


def _is_read_on(file: Path, grid: ItkGrid) -> bool:
    """Tell whether ITK places a written field where it places the image."""
    if (found := _asked(str(file))) is None or found.matrix.shape != grid.matrix.shape:
        return False
    miss = abs(found.matrix - grid.matrix) @ [*grid.size, 1]
    return bool(miss.max() < 0.1 * np.linalg.norm(grid.matrix[:, :-1], axis=0).min())


def _in_itk_space(geometry: Geometry) -> tuple[Floats, Floats]:
    """Return the map from indices to ITK's points, and the RAS affine of a field on that grid."""
    d, order = len(geometry.axes), geometry.xyz_order
    affine = geometry.affine[:, [*order, *range(d, 4)]] if len(geometry.space) == d else np.eye(4)
    if isinstance(geometry.itk, ItkGrid):
        size, matrix = geometry.itk
        n, used = len(size), np.flatnonzero(np.greater(size, 1))
        # A flat image has no third coordinate in ITK, which projects the axes of an oblique one.
        if n == 3 or abs(matrix[:, 0] @ matrix[:, 1]) < 1e-6 * abs(np.linalg.det(matrix[:, :2])):
            affine = np.eye(4)
            affine[:n, [*range(n), 3]] = matrix
            affine = LPS_TO_RAS @ affine
        return matrix[:, [*used[np.argsort(order)], n]], affine
    if len(geometry.space) == d:
        lps = (LPS_TO_RAS @ geometry.affine)[:d, [*range(d), 3]]
        if abs(np.linalg.det(lps[:, :d])) > geometry.spacing.prod() / 2:
            lps[:, :d] *= geometry.spacing / np.linalg.norm(lps[:, :d], axis=0)
            return lps, affine
    flat = np.eye(4)  # A picture that is not nearly axial is laid flat.
    flat[:d, :d] = np.diag(geometry.voxel)[order]
    return flat[:d, [*range(d), 3]], LPS_TO_RAS @ flat[:, [*order, *range(d, 4)]]


def _header(size: tuple[int, ...], affine: Floats) -> Any:
    import nibabel

    header = nibabel.Nifti2Header() if max(size) > LONGEST_NIFTI_1 else nibabel.Nifti1Header()
    header.set_data_dtype(float)
    header.set_data_shape((*size, *[1] * (4 - len(size)), len(size)))
    header.set_qform(affine, "scanner")
    header.set_sform(affine, "scanner")
    header.set_intent("vector")
    header.set_xyzt_units("mm")
    return header
