"""Read two images that are to be registered. The pixels of the second are the domain."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from fem_transport._arrays import Floats
from fem_transport._errors import InputError, flag
from fem_transport._fem.domain import Domain, Grid
from fem_transport._fem.domain.sampling import sample
from fem_transport._fem.domain.scan import Scan, fill_in, mapped, value_range
from fem_transport._fem.threads import in_threads
from fem_transport._io.formats.itk_field import with_itk_grid
from fem_transport._io.geometry import Geometry
from fem_transport._io.inputs.brightness import brightness, channel_count
from fem_transport._io.inputs.load import Source, check_sides, load_all
from fem_transport._io.inputs.masks_and_landmarks import Mask, read_landmarks, read_masks
from fem_transport._io.inputs.on_grid import check_dimensions
from fem_transport._io.inputs.preparation import placement_of
from fem_transport._io.inputs.prepared import Inputs
from fem_transport._io.picture import Picture, dimensions
from fem_transport._options.inputs import InputOptions
from fem_transport._options.masks_and_landmarks import MasksAndLandmarks
from fem_transport._options.matching import PairOptions

_MOST_NODES = 2**23  # A result on more nodes would take gigabytes, and show no more of the motion.


@dataclass(frozen=True, kw_only=True)
class ScanPair(Inputs):
    """The `images` of a pair hold what lies above `zero`, within the domain."""

    picture: Picture  # This is the first image, as it is stored.
    zero: float


def read_pair(
    sources: Sequence[Source],
    options: InputOptions,
    own: PairOptions,
    given: MasksAndLandmarks,
    carries_mass: bool,
    check_size: Callable[[Domain, int], None],
    choose: Callable[[list[Scan], Scan], Scan],
) -> tuple[ScanPair, Scan, Scan]:
    """Return the pair, and the whole moving and fixed scans with the channels to be matched.

    Where the files leave open how the first lies over the second, `choose` decides.
    """
    pictures = [with_itk_grid(picture) for picture in load_all(sources, options)]
    check_dimensions(pictures)
    for picture in pictures:
        if len(picture.shape) == 1:
            raise InputError(
                f"{picture.name} is a 1-D signal, and register takes pictures and volumes. "
                "A geodesic can match signals."
            )
        check_sides(picture)
    notes = [note for picture in pictures for note in picture.notes]
    a, b = pictures = _with_spacing(pictures, own.spacing, notes)
    counts = [channel_count(picture, options) for picture in pictures]
    _check_channel(own.channel, counts, pictures)
    channels = 1 if len({*counts} - {1}) > 1 else max(counts)
    borrows = a.shape == b.shape and not b.geometry.measured
    grids = [Grid.of_voxels(p.shape, p.geometry.voxel) for p in pictures]
    grids[1] = grids[0] if borrows else grids[1]
    domain = _domain_over(grids[1], b.name, notes)
    check_size(domain, channels)

    masks = read_masks(given.mask or [None], pictures, options)
    first, fixed = in_threads(
        lambda n: Scan(
            grids[n], *_values(pictures[n], masks[n], options), np.eye(len(b.shape) + 1)
        ),
        (0, 1),
    )
    to_grid, to_domain = (np.diag([*grid.spacing, 1]) for grid in grids)
    placings = (to_domain @ each @ np.linalg.inv(to_grid) for each in _overlays(a, b, notes))
    moving = choose([first._replace(to_domain=placing) for placing in placings], fixed)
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
    for image, scan in zip(images, (moving, fixed), strict=True):
        _draw(image, scan, domain, as_it_lies=scan is fixed)
    images -= black
    pair = ScanPair(
        images=images,
        domain=domain,
        scale=max(highs) - black,
        placements=placements,
        landmarks=given.landmarks and read_landmarks(given.landmarks, placements, notes),  # type: ignore[arg-type]
        notes=tuple(dict.fromkeys(notes)),
        picture=replace(a, values=np.array(a.values)),  # The caller may change the array later.
        zero=options.zero + black,
    )
    return pair, _one_channel(moving, own.channel), _one_channel(fixed, own.channel)


def _with_spacing(
    pictures: list[Picture], spacing: tuple[float, ...] | None, notes: list[str]
) -> list[Picture]:
    """Give the spacing to the inputs that state none, or to both if both do."""
    if spacing is None:
        return pictures
    if len(spacing) != len(pictures[0].shape):
        raise InputError(
            f"{flag('spacing')} needs one length for each axis of {pictures[0].name}, which has "
            f"{dimensions(pictures[0].shape)} pixels, and not {len(spacing)}."
        )
    if replaces := all(picture.geometry.measured for picture in pictures):
        notes.append(f"{flag('spacing')} replaces the size of a pixel that both inputs state.")

    def spaced(picture: Picture) -> Picture:
        own = picture.geometry
        own = own if len(own.space) == len(own.axes) else Geometry.of_array(len(own.axes))
        own = own.through(np.diag([*(spacing / own.spacing), 1]))
        return replace(picture, geometry=replace(own, measured=True, unit=own.unit or "mm"))

    return [spaced(p) if replaces or not p.geometry.measured else p for p in pictures]


def _check_channel(channel: int | None, counts: list[int], pictures: list[Picture]) -> None:
    """Refuse a channel that an input lacks. A grey image serves for any channel of the other."""
    for count, picture in zip(counts, pictures, strict=True):
        if channel is not None and channel >= count and (count > 1 or max(counts) == 1):
            raise InputError(
                f"{flag('channel', channel)} counts from 0, and {picture.name} has only "
                f"{count} channel{'s' * (count > 1)}. If its last axis holds channels, give "
                f"{flag('last_axis', 'channels')}."
            )


def _one_channel(scan: Scan, channel: int | None) -> Scan:
    if channel is None or scan.values.shape[-1] == 1:
        return scan
    return scan._replace(values=scan.values[..., [channel]])


def _domain_over(grid: Grid, name: str, notes: list[str]) -> Grid:
    """Return the grid, or a coarser one if it is very large.

    The finest axes are coarsened first.
    """
    domain, side = grid, min(grid.spacing)
    while domain.node_count > _MOST_NODES:
        side *= 1.02
        domain = grid.with_cells(np.rint(grid.extent / side).astype(int).clip(1, grid.cell_shape))
    if domain is not grid:
        notes.append(
            f"The images are matched on {dimensions(domain.shape)} pixels. The warped image and "
            f"the fields keep the {dimensions(grid.shape)} of {name}."
        )
    return domain


def _draw(image: Floats, scan: Scan, domain: Grid, as_it_lies: bool) -> None:
    """Fill `image` (n, C) with what a scan shows at the domain's nodes."""
    if scan.values.shape[-1] > image.shape[-1]:
        scan = scan._replace(values=scan.values.mean(axis=-1, keepdims=True))
    if as_it_lies:
        image[:] = scan._replace(visibility=None).reduced(domain).nodal
    else:
        fill_in(image, domain, lambda points: sample(scan.grid, scan.nodal, scan.places(points)))


def _values(picture: Picture, mask: Mask, options: InputOptions) -> tuple[Floats, Floats | None]:
    """Return the brightness and each pixel's weight. What is missing or not finite has none."""
    gaps = picture.gaps(picture.values) | ~np.isfinite(picture.values)
    if gaps.any():
        picture, mask = picture.masked(gaps), mask | gaps.any(axis=-1)
    if mask.all():
        raise InputError(
            f"All {dimensions(picture.shape)} pixels of {picture.name} are missing or masked."
        )
    return brightness(picture, options), 1 - mask.astype(float) if mask.any() else None


def _overlays(a: Picture, b: Picture, notes: list[str]) -> list[Floats]:
    """List the homogeneous maps that may take the indices of `a` to those of `b`."""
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
    else:  # One shows a part of the other, or all of it at another resolution.
        zooms = [np.ones(d), cells[1] / cells[0]][: 1 + (a.shape != b.shape)]
    matrices = [np.diag([*zoom, 1]) for zoom in zooms]
    for matrix in matrices:
        matrix[:-1, -1] = cells[1] / 2 - mapped(matrix, cells[0] / 2)
    return matrices
