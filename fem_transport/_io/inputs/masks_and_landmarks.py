"""Read masks and landmarks, which lie in the pixels of their inputs."""

import os
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fem_transport._arrays import Floats
from fem_transport._errors import InputError, flag
from fem_transport._fem.domain.cell import corners
from fem_transport._fem.domain.scan import mapped
from fem_transport._io.formats.colours import plain_colours
from fem_transport._io.formats.points import read_points
from fem_transport._io.inputs.load import load_whole
from fem_transport._io.inputs.orientation import turned_like
from fem_transport._io.inputs.slicing import one_image, squeezed
from fem_transport._io.picture import Picture, dimensions, slabs
from fem_transport._io.placement import Placement
from fem_transport._options.inputs import InputOptions

type Mask = NDArray[np.bool_]


def read_masks(
    sources: Sequence[Any], pictures: Sequence[Picture], options: InputOptions
) -> list[Mask]:
    """Return the pixels (*shape) to ignore in each input. A source that is None hides none."""
    if len(sources) not in (1, len(pictures)):
        raise InputError(
            f"{flag('mask')} takes one mask for all images, or one for each: {len(pictures)}, not "
            f"{len(sources)}."
        )
    each = [*sources] * (len(pictures) // len(sources))
    owners = pictures if len(sources) == 1 else ()
    return [_mask(source, p, owners, options) for source, p in zip(each, pictures, strict=True)]


def without_no_data(picture: Picture, mask: Mask, allow_negative: bool) -> Picture:
    """Mark as missing the values under a mask that would otherwise be refused."""
    numbers = picture.numbers()
    refused = mask[..., None] & ~(np.isfinite(numbers) & (allow_negative | (numbers >= 0)))
    return picture.masked(refused | picture.gaps(picture.values)) if refused.any() else picture


def read_landmarks(
    lists: Sequence[Any],
    placements: Sequence[Placement],
    notes: list[str],
    place: Callable[[Floats], Floats] | None = None,
) -> Floats:
    """Return the points (2, m, d) in the domain, and add to `notes` what is in doubt.

    On a user's lattice an array holds x, y and z, and `place` takes those to the domain.
    """
    found = []
    for source, placement in zip(lists, placements, strict=True):
        pixels = _points(source, placement, notes)
        assert placement.to_domain is not None
        if place is not None and not isinstance(source, str | os.PathLike):
            pixels = mapped(np.linalg.inv(placement.to_domain), place(pixels))
        if ((pixels < -1) | (pixels > placement.shape)).any():
            raise InputError(f"Some of the {flag('landmarks')} of {placement.name} lie outside it.")
        found.append(mapped(placement.to_domain, pixels))
    if len(found[0]) != len(found[1]):
        raise InputError(
            f"The two lists of {flag('landmarks')} must be equally long, not {len(found[0])} and "
            f"{len(found[1])}: points correspond by their order."
        )
    return np.stack(found)


def _mask(source: Any, picture: Picture, owners: Sequence[Picture], options: InputOptions) -> Mask:
    """Read the mask for a picture. One that was drawn on any of `owners` applies pixel by pixel."""
    if source is None:
        return np.zeros(picture.shape, bool)
    mask = load_whole(source, InputOptions(last_axis=options.last_axis), "the mask")
    mask = one_image(mask, options.planes if len(squeezed(mask).shape) > len(picture.shape) else ())
    mask = turned_like(mask, picture)  # A scan's mask may be stored in another order.
    values = mask.values if mask.palette is not None else plain_colours(mask).numbers()
    hidden = (np.nan_to_num(values) != 0)[..., : -1 if mask.alpha else None].any(axis=-1)
    if mask.alpha:
        hidden &= values[..., -1] != 0
    fits = mask.shape == picture.shape and any(_lies_on(mask, p) for p in (picture, *owners))
    if not fits and _are_placed(mask, picture):
        hidden = _by_world(hidden, mask, picture)
    if hidden.shape != picture.shape:
        raise InputError(
            f"{flag('mask')}: {mask.name} has {dimensions(mask.shape)} pixels, and {picture.name} "
            f"has {dimensions(picture.shape)}. They must be alike."
        )
    if hidden.all():
        raise InputError(
            f"{flag('mask')}: {mask.name} hides all of {picture.name}. It must be zero where "
            "pixels count."
        )
    return hidden


def _are_placed(mask: Picture, picture: Picture) -> bool:
    own, other = mask.geometry.to_world, picture.geometry.to_world
    if own is None or other is None or len(mask.shape) != len(picture.shape):
        return False
    # An identity affine is what people write when they have none.
    return not (own == np.eye(4)).all()


def _lies_on(mask: Picture, picture: Picture) -> bool:
    if not _are_placed(mask, picture):
        return False
    ends = corners(len(mask.shape)) * (np.array(mask.shape, float) - 1)
    return np.allclose(picture.geometry.indices(mask.geometry.positions(ends)), ends, atol=0.5)


def _by_world(hidden: Mask, mask: Picture, picture: Picture) -> Mask:
    """Give each pixel of a scan the nearest value of a mask. Beyond the mask, none is hidden."""
    placed, overlaps = np.zeros(picture.shape, bool), False
    for part in slabs(placed):
        pixels = np.argwhere(~placed[part])
        pixels[:, 0] += part.start
        nearest = np.rint(
            mask.geometry.indices(picture.geometry.positions(pixels.astype(float)))
        ).astype(int)
        inside = ((nearest >= 0) & (nearest < mask.shape)).all(axis=1)
        placed[tuple(pixels[inside].T)] = hidden[tuple(nearest[inside].T)]
        overlaps |= bool(inside.any())
    if not overlaps:
        raise InputError(
            f"{flag('mask')}: by its origin and affine, {mask.name} does not lie over "
            f"{picture.name}. Give it the affine of that image, or save it as .npy."
        )
    return placed


def _points(source: Any, placement: Placement, notes: list[str]) -> Floats:
    if isinstance(source, str | os.PathLike):
        listed = read_points(source, placement)
        notes += listed.notes
        return listed.points
    d = len(placement.shape)
    try:
        points = np.array(source, dtype=float, ndmin=2)
    except (TypeError, ValueError):
        points = np.empty(0)
    if points.shape[1:] != (d,) or not points.size or not np.isfinite(points).all():
        raise InputError(
            f"{flag('landmarks')} must be files, or arrays (N, {d}) of finite indices into the "
            "images."
        )
    return points
