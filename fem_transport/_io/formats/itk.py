"""Read and write NRRD and MetaImage files, and convert SimpleITK's own images.

The axes are those of SimpleITK's arrays: time, slice, row and column, where present.
"""

import os
import re
import shutil
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import SimpleITK as sitk

from fem_transport._errors import InputError
from fem_transport._fem.threads import thread_count
from fem_transport._io.formats.colours import plain_colours
from fem_transport._io.formats.guards import check_pixels, head
from fem_transport._io.geometry import LPS_TO_RAS, SCANNER, Geometry, ItkGrid
from fem_transport._io.large_arrays import large_array
from fem_transport._io.picture import Picture, slabs
from fem_transport._io.units import MILLIMETRES, length_unit
from fem_transport._options.inputs import InputOptions

_FULL_RANGE = "fem_transport_full_range"
# These entries describe the file's layout, or a place in it that warping makes untrue.
_STALE = re.compile(r"ITK_.*|NRRD_.*|.*_Extent|Segmentation_ReferenceImageExtentOffset")


def read(name: str, options: InputOptions) -> Picture:
    """Read a file, or a header with its values beside it."""
    header = re.split(rb"\r?\n\r?\n", head(name, 2**16))[0].decode("utf-8", "replace")
    is_nrrd = header.startswith("NRRD")
    with restrained():
        reader = sitk.ImageFileReader()
        reader.SetImageIO("NrrdImageIO" if is_nrrd else "MetaImageIO")
        reader.SetFileName(name)
        reader.ReadImageInformation()
        check_pixels(name, reader.GetSize()[::-1])
        picture = convert(reader.Execute(), name, options)
    # ITK ignores these two fields of a NRRD header.
    fields = dict(re.findall(r"(?m)^(space units|kinds): (.*)", header * is_nrrd))
    geometry, values, own = picture.geometry, picture.values, picture.extras["itk"]
    if unit := length_unit(fields.get("space units", "").strip('"').partition('"')[0]):
        scaled = np.diag([*[MILLIMETRES[unit]] * 3, 1]) @ geometry.affine
        geometry, own["unit"] = replace(geometry, affine=scaled, unit=unit), unit
    is_list = picture.channels > 1 and re.search(r"\b(list|time)\b", fields.get("kinds", ""))
    if is_list and "T" not in geometry.axes and options.last_axis in (None, "space"):
        own["list"], values = True, np.moveaxis(values, -1, 0)[..., None]
        return replace(picture, values=values, geometry=geometry.in_time(), rgb=False, alpha=None)
    return replace(picture, geometry=geometry)


def convert(image: Any, name: str, options: InputOptions) -> Picture:
    """Copy one of SimpleITK's images, with its geometry."""
    shape, channels = image.GetSize()[::-1], image.GetNumberOfComponentsPerPixel()
    check_pixels(name, shape)
    view = sitk.GetArrayViewFromImage(image).reshape(*shape, -1)
    values = large_array(view.shape, view.dtype)
    for part in slabs(values):
        values[part] = view[part]
    grid, d = grid_of(image), min(len(shape), 3)
    affine = np.eye(4)
    affine[:d, [*range(d), 3]] = grid.matrix[:d, [*range(d)[::-1], -1]]
    geometry = Geometry(
        "QTZYX"[-len(shape) :], LPS_TO_RAS @ affine, True, True, "mm", spaces=(SCANNER, SCANNER)
    )
    if len(shape) > 3:
        geometry = replace(geometry, interval=image.GetSpacing()[3], start=image.GetOrigin()[3])
    entries = {k: image.GetMetaData(k) for k in image.GetMetaDataKeys() if not _STALE.fullmatch(k)}
    full_range = float(entries.pop(_FULL_RANGE, 1))
    is_rgba = channels == 4 and values.dtype == np.uint8
    rgb = (channels == 3 or is_rgba) and options.last_axis != "channels"
    return Picture(
        values,
        geometry,
        full_range=full_range if values.dtype.kind == "u" else 1.0,
        rgb=rgb,
        alpha="straight" if rgb and is_rgba else None,
        extras={"itk": {"entries": entries, "grid": grid}},
    )


def write(file: Path, picture: Picture, labels: bool) -> None:
    """Write the axes of space so that the picture's last one runs fastest, and time slowest."""
    picture = picture if labels else plain_colours(picture)
    if picture.rescaled or (picture.has_gaps and not labels):
        picture = picture.as_counts()
    own = picture.extras.get("itk", {})
    is_nrrd = file.suffix.lower() in (".nrrd", ".nhdr")
    as_list = is_nrrd and "list" in own and "T" in picture.geometry.axes
    unit = own.get("unit") if is_nrrd else None
    image = _image_of(picture, as_list, MILLIMETRES[unit or "mm"])
    for key, value in own.get("entries", {}).items():
        # MetaImage has no way to write other entries, and would read them as part of its header.
        if value.isprintable() and (
            is_nrrd or (re.fullmatch(r"\w+", key) and 0 < len(value) < 255)
        ):
            image.SetMetaData(key, value)
    if picture.full_range != 1 and not labels:
        image.SetMetaData(_FULL_RANGE, f"{picture.full_range:.0f}")
    # ITK goes by the ending, which it knows only in small letters.
    named = file.with_suffix(file.suffix.lower())
    try:
        with restrained():
            sitk.WriteImage(image, str(named), useCompression=labels)
    except RuntimeError as error:
        raise OSError(str(error).strip().splitlines()[-1]) from None
    named.rename(file)
    if unit or as_list:
        _amend_header(file, unit, as_list, min(image.GetDimension(), 3))


def grid_of(source: Any) -> ItkGrid:
    """Return the grid of an image, or of a reader that has read a file's header."""
    n = source.GetDimension()
    axes = np.reshape(source.GetDirection(), (n, n)) * source.GetSpacing()
    return ItkGrid(source.GetSize(), np.c_[axes, source.GetOrigin()])


@contextmanager
def restrained() -> Iterator[None]:
    """Hold ITK to our number of threads, and hide what it prints and its errors' source files."""
    sys.stderr.flush()
    kept, threads = os.dup(2), sitk.ProcessObject.GetGlobalDefaultNumberOfThreads()
    try:
        sitk.ProcessObject.SetGlobalDefaultNumberOfThreads(min(threads, thread_count()))
        with open(os.devnull, "wb") as nowhere:
            os.dup2(nowhere.fileno(), 2)
        yield
    except RuntimeError as error:
        if "Failed to allocate" in str(error):
            raise MemoryError from None
        # MetaImage gives the system's last error as its reason, even where there was none.
        lines = re.sub(r"\nReason: (No such file|Success).*", "", str(error)).strip().splitlines()
        raise RuntimeError(re.sub(r".*\(0x\w+\): |\[nrrd\] \w+: ", "", lines[-1])) from None
    finally:
        sitk.ProcessObject.SetGlobalDefaultNumberOfThreads(threads)
        os.dup2(kept, 2)
        os.close(kept)


def _image_of(picture: Picture, as_list: bool, unit: float) -> Any:
    """Make an image whose lengths are in units of `unit` millimetres."""
    geometry, space = picture.geometry, picture.geometry.space
    series = [axis for axis in range(len(picture.shape)) if axis not in space]
    if len(space) < 2 or len(series) > 1:
        raise InputError("NRRD and MetaImage cannot hold these axes. Write .npy or .nii.gz.")
    values = picture.values.transpose(*series, *space, -1)
    order = [1, 0, 2] if len(space) == 2 else [2, 1, 0]
    to_lps = (LPS_TO_RAS @ geometry.affine)[:3, [*order, 3]] / unit
    if as_list:
        values, series = np.moveaxis(values[..., 0], 0, -1), []
    # A flat picture keeps a third axis if it needs one to say where it lies, or before time.
    d = 3 if len(space) == 3 or series or to_lps[2, [0, 1, 3]].any() else 2
    values = np.expand_dims(values, tuple(range(len(series), len(series) + d - len(space))))
    matrix = np.eye(d + len(series), d + len(series) + 1)
    matrix[:d, [*range(d), -1]] = to_lps[:d, [*range(d), 3]]
    if series:
        matrix[-1, -2:] = geometry.interval or 1, geometry.start
    stored = {"b1": "u1", "f2": "f4"}.get(values.dtype.str[1:], values.dtype.str[1:])
    is_vector = values.shape[-1] > 1
    values = np.ascontiguousarray(values if is_vector else values[..., 0], stored)
    image = sitk.GetImageFromArray(values, isVector=is_vector)
    spacing = np.linalg.norm(matrix[:, :-1], axis=0)
    image.SetSpacing(spacing.tolist())
    image.SetDirection((matrix[:, :-1] / spacing).ravel().tolist())
    image.SetOrigin(matrix[:, -1].tolist())
    return image


def _amend_header(file: Path, unit: str | None, as_list: bool, dimension: int) -> None:
    """Put back the unit and the kind of the first axis, which ITK cannot write."""
    amended = file.with_name(f"{file.name}.amended")
    with file.open("rb") as old, amended.open("wb") as new:
        for line in old:
            if line.startswith(b"kinds: vector") and as_list:
                line = line.replace(b"vector", b"list")
            if line.startswith(b"space origin:") and unit:
                line += b"space units:" + f' "{unit}"'.encode() * dimension + b"\n"
            new.write(line)
            if not line.strip():
                break
        shutil.copyfileobj(old, new)
    amended.replace(file)
