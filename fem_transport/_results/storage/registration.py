"""The files that a registration's folder has beyond a geodesic's."""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

from fem_transport._arrays import Floats
from fem_transport._fem.threads import in_threads
from fem_transport._io.formats.files import known_suffix, open_picture, write_picture
from fem_transport._io.formats.itk_field import write_field
from fem_transport._io.picture import Picture
from fem_transport._io.placement import Placement
from fem_transport._options.inputs import InputOptions
from fem_transport._results.storage.folder import FIELDS, WARPED, locate

_PLAIN_PICTURES = (".png", ".bmp", ".pgm", ".ppm", ".jpg", ".jpeg", ".webp", ".gif")


def write_images(folder: Path, warped: Picture, jacobian: Picture) -> None:
    """Write both in the format that is nearest to that of the image which was warped."""
    suffix = _suffix(warped)
    write_picture(folder / f"warped{suffix}", warped)
    write_picture(folder / f"jacobian{suffix.replace('.png', '.tif')}", jacobian)


def write_fields(folder: Path, landings: Iterable[tuple[Placement, Placement, Floats]]) -> None:
    """For each field in turn, `landings` has two inputs, and where the pixels of the first land."""
    fields = [
        (folder / name, source.geometry, target.geometry, pixels)
        for name, (source, target, pixels) in zip(FIELDS, landings, strict=True)
    ]
    in_threads(lambda field: write_field(*field), fields)  # Compressing them takes long.


def read_warped(folder: Path, shape: tuple[int, ...]) -> Picture | None:
    """Nothing else depends on this file, so a result opens without it."""
    for file in (locate(folder, name) for name in WARPED):
        for last_axis in ("space", "channels") if file.exists() else ():
            try:
                picture = open_picture(file, InputOptions(last_axis=last_axis))
            except (ValueError, OSError):
                continue
            while len(picture.shape) > len(shape) and 1 in picture.shape:
                picture = picture.plane(picture.shape.index(1), 0)
            if picture.shape == shape:
                return replace(picture, values=picture.values.copy())
    return None


def _suffix(picture: Picture) -> str:
    """Choose the format nearest to the input's own that loses nothing."""
    given = known_suffix(Path(picture.name))
    if given in (".nrrd", ".nhdr", ".mha", ".mhd"):
        return ".nrrd" if given.startswith(".n") else ".mha"
    if given in (".tif", ".tiff"):
        return ".tif"
    if picture.geometry.oriented or picture.rescaled or "nifti" in picture.extras:
        return ".nii.gz"
    if given in _PLAIN_PICTURES:
        fits = picture.values.dtype.kind == "u" and picture.values.itemsize <= 2
        return ".png" if fits and len(picture.shape) == 2 and not picture.ink else ".tif"
    return ".npy"
