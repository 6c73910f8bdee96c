"""Tell users how their inputs were laid on the grid, where that may surprise them."""

from collections.abc import Sequence

import numpy as np

from fem_transport._arrays import Floats
from fem_transport._errors import flag
from fem_transport._fem.domain.cell import corners
from fem_transport._io.inputs.on_grid import Footprint
from fem_transport._io.picture import dimensions
from fem_transport._io.units import MILLIMETRES
from fem_transport._options.inputs import InputOptions

_THIN = 4  # A grid of at most this many nodes across is thin.


def layout_notes(
    footprints: Sequence[Footprint], options: InputOptions, full_size: int, boundary: str
) -> list[str]:
    """Make the notes. `full_size` is the longest side that would lose no detail."""
    notes = [_size(footprints, options, full_size), _turned(footprints), _unoriented(footprints)]
    notes += [_stretched(footprints, options) or _shifted(footprints), _apart(footprints)]
    return [note for note in (*notes, _thin(footprints[0], boundary)) if note]


def _size(footprints: Sequence[Footprint], options: InputOptions, full_size: int) -> str:
    shape = footprints[0].grid.shape
    if all((footprint.taken == footprint.covered).all() for footprint in footprints):
        return ""
    sizes = ", ".join(
        dict.fromkeys(dimensions(footprint.picture.shape) for footprint in footprints)
    )
    if max(shape) < full_size:
        advice = f" Choose another size with {flag('size', 'N')} or {flag('size', 'full')}." * (
            options.size is None
        )
        return f"The inputs ({sizes}) are reduced to {dimensions(shape)} nodes.{advice}"
    return f"The inputs ({sizes}) are resampled to {dimensions(shape)} evenly spaced nodes."


def _turned(footprints: Sequence[Footprint]) -> str:
    return (len({footprint.turn for footprint in footprints}) > 1) * (
        "The inputs are stored in different orientations. The result's axes point right, "
        "anterior and superior (RAS)."
    )


def _unoriented(footprints: Sequence[Footprint]) -> str:
    pictures = [footprint.picture for footprint in footprints]
    lacking = [p.name for p in pictures if p.geometry.measured and not p.geometry.oriented]
    if not lacking or not any(picture.geometry.oriented for picture in pictures):
        return ""
    return (
        f"{lacking[0]} states no orientation, such as NIfTI's sform or qform. Its axes are taken "
        "to run as the result's do."
    )


def _boxes(footprints: Sequence[Footprint]) -> tuple[list[Footprint], Floats]:
    """Find the inputs that state lengths, and the grid's corners (n, 2^d, 3) in each, in mm."""
    grid = footprints[0].grid
    stating = [w for w in footprints if w.picture.geometry.unit and w.picture.geometry.measured]
    stating = [w for w in stating if len(w.picture.geometry.space) == grid.dimension]
    points = np.c_[corners(grid.dimension) * grid.extent, np.ones(2**grid.dimension)].T
    boxes = [
        w.picture.geometry.positions(np.linalg.solve(w.to_domain, points)[:-1].T) for w in stating
    ]
    return stating, np.array(boxes, dtype=np.float64).reshape(-1, 2**grid.dimension, 3)


def _coarsest(footprints: Sequence[Footprint]) -> Floats:
    """Return the largest voxel along each axis of the grid, in millimetres."""
    voxels: Floats = np.array([w.picture.geometry.voxel[list(w.turn.order)] for w in footprints])
    return voxels.max(axis=0)


def _lengths(millimetres: Floats, footprints: Sequence[Footprint]) -> str:
    unit = footprints[0].picture.geometry.unit or "mm"
    return " × ".join(f"{length:.4g}" for length in millimetres / MILLIMETRES[unit]) + f" {unit}"


def _stretched(footprints: Sequence[Footprint], options: InputOptions) -> str:
    stating, boxes = _boxes(footprints)
    if len(stating) < 2 or options.fit is not None:
        return ""
    sides = np.linalg.norm(
        boxes[:, 2 ** np.arange(footprints[0].grid.dimension)] - boxes[:, :1], axis=2
    )
    small, large = (sides[pick(sides.prod(axis=1))] for pick in (np.argmin, np.argmax))
    return bool((np.ptp(sides, axis=0) > 1.01 * _coarsest(stating)).any()) * (
        "By their pixel sizes the inputs cover different regions, from "
        f"{_lengths(small, stating)} to {_lengths(large, stating)}, and are stretched to one. "
        f"{flag('fit', 'pad')} or {flag('fit', 'crop')} keeps sizes."
    )


def _shifted(footprints: Sequence[Footprint]) -> str:
    stating, boxes = _boxes(footprints)
    oriented = np.array([footprint.picture.geometry.oriented for footprint in stating], bool)
    if oriented.any():
        boxes = boxes[oriented]
    elif len({tuple(footprint.picture.geometry.affine[:3, 3]) for footprint in stating}) < 2:
        return ""  # No origins are stated.
    axes = boxes[0, 2 ** np.arange(footprints[0].grid.dimension)] - boxes[0, 0]
    axes /= np.linalg.norm(axes, axis=1, keepdims=True)
    shifts = np.ptp(boxes @ axes.T, axis=0).max(axis=0)
    # Planes that face different ways show in the shifts as a foreshortening.
    return bool((shifts > 0.49 * _coarsest(stating)).any()) * (
        f"By their origins and directions the inputs cover different regions, up to "
        f"{_lengths(shifts.max(keepdims=True), stating)} apart. Their boxes are laid over each "
        "other, so that shift or rotation costs nothing."
    )


def _apart(footprints: Sequence[Footprint]) -> str:
    planes = [w.picture.geometry for w in footprints if w.picture.sliced and w.grid.dimension == 2]
    affines = [plane.affine for plane in planes if plane.to_world is not None]
    if len(affines) < 2:
        return ""
    normal = np.cross(*affines[0][:3, :2].T)
    normal /= np.linalg.norm(normal)
    depths, heights = np.array([normal @ affine[:3, 2:] for affine in affines]).T
    return bool(np.ptp(heights) > 0.51 * abs(depths).max()) * (
        f"By their origins, the planes that {flag('slice')} takes lie {np.ptp(heights):.3g} mm "
        "apart."
    )


def _thin(footprint: Footprint, boundary: str) -> str:
    shape = footprint.grid.shape
    if len(shape) == 1 or min(shape) > _THIN or (min(shape) > 2 and max(shape) <= 2 * min(shape)):
        return ""
    walls = (boundary == "fixed") * (
        f"The grid is only {min(shape)} nodes across, so its fixed walls hold nearly all of it "
        f"still. With {flag('boundary', 'slip')}, mass can move along them. "
    )
    colours = (len(shape) == 3 and min(shape) > 2 and not footprint.picture.geometry.measured) * (
        f"{footprint.picture.name} is read as a volume of {dimensions(footprint.picture.shape)}. "
        "If its short axis holds colours, that axis must be the last."
    )
    return (walls + colours).strip()
