"""Two images to be registered. The second keeps its pixels, which are the domain."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from fem_transport._arrays import Floats
from fem_transport._errors import InputError, flag
from fem_transport._fem.domain import Domain, Grid
from fem_transport._fem.domain.sampling import sample
from fem_transport._fem.domain.scan import Scan, mapped, value_range
from fem_transport._io.formats.itk_field import with_itk_grid
from fem_transport._io.inputs.brightness import brightness, channel_count
from fem_transport._io.inputs.load import Source, check_sides, load_all
from fem_transport._io.inputs.masks_and_landmarks import Mask, read_landmarks, read_masks
from fem_transport._io.inputs.on_grid import check_dimensions
from fem_transport._io.inputs.preparation import placement_of
from fem_transport._io.inputs.prepared import Inputs
from fem_transport._io.picture import Picture, dimensions
from fem_transport._options.inputs import InputOptions
from fem_transport._options.masks_and_landmarks import MasksAndLandmarks


@dataclass(frozen=True, kw_only=True)
class ScanPair(Inputs):
    """`images` hold what lies above `zero`, within the domain. The scans are whole."""

    moving: Scan
    fixed: Scan
    picture: Picture  # the first image, as it is stored
    zero: float


def read_pair(
    sources: Sequence[Source],
    options: InputOptions,
    masks_and_landmarks: MasksAndLandmarks,
    carries_mass: bool,
    check_size: Callable[[Domain, int], None],
    choose: Callable[[list[Scan], Scan], Scan],
) -> ScanPair:
    """Where the files leave open how the first lies over the second, `choose` decides."""
    pictures = a, b = [with_itk_grid(picture) for picture in load_all(sources, options)]
    check_dimensions(pictures)
    for picture in pictures:
        if len(picture.shape) == 1:
            raise InputError(
                f"{picture.name} is a 1-D signal, and register takes pictures and volumes. "
                "A geodesic can match signals."
            )
        check_sides(picture)
    counts = {channel_count(picture, options) for picture in pictures}
    options = replace(options, grey=len(counts - {1}) > 1)
    channels = 1 if options.grey else max(counts)
    borrows = a.shape == b.shape and not b.geometry.measured
    domain = Grid.of_voxels(b.shape, (a if borrows else b).geometry.voxel)
    check_size(domain, channels)

    masks = read_masks(masks_and_landmarks.mask or [None], pictures, options)
    (first, visibility), second = (
        _values(*each, options) for each in zip(pictures, masks, strict=True)
    )
    fixed = Scan(domain, *second, np.eye(domain.dimension + 1))
    grid = Grid.of_voxels(a.shape, a.geometry.voxel)
    to_grid, to_domain = np.diag([*grid.spacing, 1]), np.diag([*domain.spacing, 1])
    notes = [note for picture in pictures for note in picture.notes]
    placings = (to_domain @ each @ np.linalg.inv(to_grid) for each in _overlays(a, b, notes))
    moving = choose([Scan(grid, first, visibility, placing) for placing in placings], fixed)
    placements = placement_of(a, moving.to_domain @ to_grid), placement_of(b, to_domain)

    lows, highs = zip(*(value_range(scan.values) for scan in (moving, fixed)), strict=True)
    if carries_mass and min(lows) < -0.1 * max(highs):
        raise InputError(
            f"{pictures[np.argmin(lows)].name} has negative values, but with "
            f"{flag('model', 'transport')} brightness is mass. Say which value has none with "
            f"{flag('window', ('LOW', 'HIGH'))}."
        )
    black = 0.0 if carries_mass else min(*lows, 0.0)
    images = np.empty((2, domain.node_count, channels))
    images[0] = sample(grid, moving.nodal, moving.places(domain.coordinates())) - black
    images[1] = fixed.nodal - black
    return ScanPair(
        images=images,
        domain=domain,
        scale=max(highs) - black,
        placements=placements,
        landmarks=masks_and_landmarks.landmarks
        and read_landmarks(masks_and_landmarks.landmarks, placements, notes),  # type: ignore[arg-type]
        notes=tuple(dict.fromkeys(notes)),
        moving=moving,
        fixed=fixed,
        picture=replace(a, values=np.array(a.values)),  # the caller may change the array later
        zero=options.zero + black,
    )


def _values(picture: Picture, mask: Mask, options: InputOptions) -> tuple[Floats, Floats | None]:
    """The brightness, and the weight of each pixel. What is missing or not finite has none."""
    gaps = picture.gaps(picture.values) | ~np.isfinite(picture.values)
    if gaps.any():
        picture, mask = picture.masked(gaps), mask | gaps.any(axis=-1)
    if mask.all():
        raise InputError(
            f"All {dimensions(picture.shape)} pixels of {picture.name} are missing or masked."
        )
    return brightness(picture, options), 1 - mask.astype(float) if mask.any() else None


def _overlays(a: Picture, b: Picture, notes: list[str]) -> list[Floats]:
    """Homogeneous maps from the indices of `a` to those of `b`, the likeliest first."""
    d, own, other = len(a.shape), a.geometry, b.geometry
    cells = np.subtract([a.shape, b.shape], 1)
    if own.to_world is not None and other.to_world is not None:
        origin, *units = other.indices(own.positions(np.eye(d + 1, d, -1)))
        matrix = np.eye(d + 1)
        matrix[:-1] = np.c_[(units - origin).T, origin]
        # Two planes may stand at any angle to each other.
        if abs(np.linalg.det(matrix)) * other.spacing.prod() > own.spacing.prod() / 2:
            gap = mapped(matrix, cells[0] / 2) - cells[1] / 2
            if (2 * abs(gap) > np.maximum(cells[1], abs(matrix[:-1, :-1]) @ cells[0])).any():
                notes.append(
                    f"{a.name} and {b.name} lie apart in the world, so the search starts with "
                    "their centres on each other."
                )
                matrix[:-1, -1] -= gap
            return [matrix]
    if own.measured and other.measured and bool(own.unit) == bool(other.unit):
        zooms = [own.voxel / other.voxel]
    else:  # a part of one scene, or all of it at another resolution
        zooms = [np.ones(d), cells[1] / cells[0]][: 1 + (a.shape != b.shape)]
    matrices = [np.diag([*zoom, 1]) for zoom in zooms]
    for matrix in matrices:
        matrix[:-1, -1] = cells[1] / 2 - mapped(matrix, cells[0] / 2)
    return matrices
