"""Where the pixels of a picture to be warped lie, before and after."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from fem_transport._arrays import Floats
from fem_transport._errors import InputError, flag
from fem_transport._fem.domain import Domain, Grid
from fem_transport._fem.domain.cell import corners
from fem_transport._fem.domain.scan import mapped
from fem_transport._io.geometry import Geometry
from fem_transport._io.inputs import Picture
from fem_transport._io.inputs.on_mesh import Overlay
from fem_transport._io.picture import dimensions
from fem_transport._io.placement import Placement

_LATTICE = 33  # So many points along each side show where a picture lands.


def layouts(
    picture: Picture, source: Placement, target: Placement, domain: Domain
) -> tuple[Placement, Placement]:
    """Place a picture that belongs to the input `source`, and its warped copy."""
    if len(picture.shape) != domain.dimension or min(picture.shape) < 2:
        raise InputError(
            f"{picture.name} has the size {dimensions(picture.shape)}, but the result is "
            f"{domain.dimension}-D. Give a picture like {source.name}"
            + (
                f", or take a plane with {flag('slice', 'AXIS:INDEX')}."
                if len(picture.shape) == 3
                else "."
            )
        )
    own = _by_world(picture, source)
    if own is None and not isinstance(domain, Grid) and source.to_domain is None:
        own = Overlay(picture, domain, domain.extent).to_domain
    if own is None and picture.shape == source.shape:
        return source, target
    if own is None and isinstance(domain, Grid) and picture.shape == domain.shape:
        own = np.diag([*domain.spacing, 1])
    if own is not None:
        placement = Placement(picture.name, picture.shape, own)
        return placement, placement

    last = int(not domain.periodic)
    zooms = np.subtract(picture.shape, last) / np.subtract(source.shape, last)
    zoom = zooms[np.argmax(source.shape)]
    slack = 1 + zoom  # Each of the two may be off by a pixel.
    if (abs(zooms - zoom) * np.subtract(source.shape, last) > slack).any():
        raise InputError(
            f"{picture.name} ({dimensions(picture.shape)}) has another aspect ratio than "
            f"{source.name} ({dimensions(source.shape)}), so it is not clear where it lies. "
            "Give a picture that shows the same region, at any resolution."
        )
    shape = picture.shape
    if target.shape != source.shape:
        shape = tuple(max(round((n - last) * zoom), 1) + last for n in target.shape)
    return _resized(source, picture.shape, last), _resized(target, shape, last)


def geometry_after(
    picture: Picture, before: Placement, after: Placement, source: Placement, target: Placement
) -> Geometry:
    """Give a warped picture the place of the input that it lands on, if that states one."""
    assert before.to_domain is not None and after.to_domain is not None
    own, landing = picture.geometry, target.geometry
    resized = not own.measured or not np.allclose(source.geometry.voxel, landing.voxel)
    sized = landing.measured and resized and not own.oriented and "T" not in own.axes
    if target.to_domain is not None and (landing.to_world is not None or sized):
        geometry = landing.through(np.linalg.solve(target.to_domain, after.to_domain))
        return replace(geometry, unit=own.unit if own.measured else landing.unit)
    if before.shape == after.shape:
        return own
    return own.through(np.linalg.solve(before.to_domain, after.to_domain))


def grown(placement: Placement, domain: Grid, carry: Callable[[Floats], Floats]) -> Placement:
    """Add pixels around a picture, so that none of it is lost that `carry` leaves in the domain."""
    assert placement.to_domain is not None
    ticks = (np.linspace(0, side - 1, min(side, _LATTICE)) for side in placement.shape)
    pixels = np.stack(np.meshgrid(*ticks), axis=-1).reshape(-1, domain.dimension)
    starts = to_domain(placement, pixels)
    inside = (abs(starts - starts.clip(0, domain.extent)) < domain.spacing).all(axis=1)
    landed = carry(starts)
    # What comes from beyond the domain counts only if it lands within it.
    kept = inside | (landed == landed.clip(0, domain.extent)).all(axis=1)
    landed = landed if domain.periodic else landed.clip(0, domain.extent)
    reached = np.vstack([pixels, to_pixels(placement, landed[kept], domain)])
    low, high = np.rint(reached.min(axis=0)), np.rint(reached.max(axis=0))
    shift = np.eye(domain.dimension + 1)
    shift[:-1, -1] = low
    shape = tuple((high - low + 1).astype(int).tolist())
    return replace(placement, shape=shape, to_domain=placement.to_domain @ shift)


def covers(placement: Placement, source: Placement) -> bool:
    """Tell whether a picture shows all of an input, to within one of its own pixels."""
    assert placement.to_domain is not None
    points = to_domain(source, corners(len(source.shape)) * (np.array(source.shape, float) - 1))
    pixels = mapped(np.linalg.inv(placement.to_domain), points)
    return bool(((pixels >= -1) & (pixels <= placement.shape)).all())


def to_domain(placement: Placement, pixels: Floats) -> Floats:
    """Map pixel indices (m, d) to points of the domain. Nodal inputs have no pixels."""
    matrix = placement.to_domain
    return pixels if matrix is None else mapped(matrix, pixels)


def to_pixels(placement: Placement, points: Floats, domain: Domain) -> Floats:
    """Map points of the domain to pixel indices. On a periodic domain they wrap around."""
    if placement.to_domain is None:
        return points
    matrix = np.linalg.inv(placement.to_domain)
    pixels = mapped(matrix, points)
    if domain.periodic:
        period = abs(matrix[:-1, :-1] @ domain.extent)
        lowest = (np.array(placement.shape) - 1 - period) / 2
        pixels -= period * np.floor((pixels - lowest) / period)
    return pixels


def _resized(placement: Placement, shape: tuple[int, ...], last: int) -> Placement:
    assert placement.to_domain is not None
    pixel = np.subtract(placement.shape, last) / np.subtract(shape, last)
    return replace(placement, shape=shape, to_domain=placement.to_domain @ np.diag([*pixel, 1]))


def _by_world(picture: Picture, source: Placement) -> Floats | None:
    """Map a scan into the domain by its affine, if it is stored otherwise than the input."""
    own, other = picture.geometry.to_world, source.geometry.to_world
    if own is None or other is None or source.to_domain is None:
        return None
    axes = [*range(len(source.shape)), 3]
    to_source = (np.linalg.pinv(other) @ own)[np.ix_(axes, axes)]
    # An identity affine is what people write when they have none.
    alike = np.allclose(to_source, np.eye(len(axes)), atol=1e-3)
    if picture.shape == source.shape and (alike or (own == np.eye(4)).all()):
        return None
    middle = (to_source @ [*np.subtract(picture.shape, 1) / 2, 1])[:-1]
    if (middle < 0).any() or (middle > source.shape).any() or not np.linalg.det(to_source):
        raise InputError(
            f"By its affine, {picture.name} does not lie over {source.name}. Give it the affine "
            "of that input, or save it as .npy to match the two voxel by voxel."
        )
    return source.to_domain @ to_source
