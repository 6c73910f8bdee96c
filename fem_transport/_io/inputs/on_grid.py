"""Choose the pixel grid of a solve, and lay each input on it."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from fem_transport._arrays import Floats, Integers
from fem_transport._errors import InputError, flag
from fem_transport._fem.domain import Grid
from fem_transport._fem.domain.resampling import resample
from fem_transport._io.inputs.load import check_sides
from fem_transport._io.inputs.orientation import Turn, overhang, turns
from fem_transport._io.picture import Picture, dimensions
from fem_transport._options.inputs import LARGEST_SIZE, InputOptions

DEFAULT_SIZES = {1: 257, 2: 257, 3: 65}


@dataclass(frozen=True, eq=False)
class Footprint:
    """A footprint says how an input lies on a grid.

    After the input is turned, its middle `taken` pixels cover the grid's middle `covered` nodes.
    """

    picture: Picture
    turn: Turn
    taken: Integers
    covered: Integers
    overhang: Floats  # Those nodes reach this far (d, 2) beyond both ends, in the input's pixels.
    grid: Grid
    padding: Literal["constant", "edge"] = "constant"  # This says what the other nodes get.

    def nodal(self, values: Floats) -> Floats:
        """Bring the input's values (*shape, C) to the grid's nodes (n, C)."""
        values = self.turn.apply(values)
        part = values[_middle(values.shape[:-1], self.taken)]
        result = resample(part, tuple(self.covered), self.grid.periodic, self.overhang)
        if (spare := self.grid.shape - self.covered).any():
            result = np.pad(result, [*((n // 2, n - n // 2) for n in spare), (0, 0)], self.padding)
        return result.reshape(self.grid.node_count, -1)

    @property
    def to_domain(self) -> Floats:
        """The homogeneous map from the input's indices to the grid's coordinates."""
        last = int(not self.grid.periodic)
        zoom = (self.covered - last) / (self.taken - last + self.overhang.sum(axis=1))
        cut = (np.take(self.picture.shape, self.turn.order) - self.taken) // 2
        margin = (self.grid.shape - self.covered) // 2
        matrix = np.diag([*(zoom * self.grid.spacing), 1.0])
        matrix[:-1, -1] = (margin + zoom * (self.overhang[:, 0] - cut)) * self.grid.spacing
        return matrix @ self.turn.matrix(self.picture.shape)


def lay_on_grid(
    pictures: list[Picture], options: InputOptions, periodic: bool, keep_voxels: bool = False
) -> tuple[list[Footprint], int]:
    """Return each input's footprint on one common grid, and the size that would lose no detail.

    The grid's cells are square, or with `keep_voxels` no finer along any axis than the inputs.
    """
    last, fewest = (0, 3) if periodic else (1, 2)  # A side has `last` more nodes than cells.
    for picture in pictures:
        check_sides(picture, fewest)
    check_dimensions(pictures)
    turned = turns(pictures)
    shapes = np.array([np.take(p.shape, t.order) for p, t in zip(pictures, turned, strict=True)])
    voxels = np.array(
        [np.take(p.geometry.voxel, t.order) for p, t in zip(pictures, turned, strict=True)]
    )
    extents = (shapes - last) * voxels

    geometries = [picture.geometry for picture in pictures]
    to_scale = all(g.measured for g in geometries) and len({not g.unit for g in geometries}) == 1
    fit = _needed_fit(pictures, extents, voxels, options.fit)
    if to_scale and options.fit and (np.ptp(extents, axis=0) > 1.01 * voxels.max(axis=0)).any():
        fit = options.fit
    overhangs = np.zeros((*shapes.shape, 2))
    if fit == "stretch":
        # The finest input gives the shape, wherever it stands among the others.
        cells = extents / voxels.min(axis=1, keepdims=True)
        ranks = [(round(sides.max()), sides.prod(), *sides) for sides in cells]
        finest = ranks.index(max(ranks))
        box, shares, full = cells[finest], np.ones_like(extents), cells[finest].max()
        detail = (shapes - last).max(axis=0)
        if not periodic:
            inputs = list(zip(pictures, turned, strict=True))
            overhangs[:] = [overhang(*each, *inputs[finest]) for each in inputs]
    else:
        box = extents.max(axis=0) if fit == "pad" else extents.min(axis=0)
        zooms = (np.min if fit == "pad" else np.max)(box / extents, axis=1, keepdims=True)
        if to_scale:
            zooms[:] = 1  # A millimetre stays a millimetre.
        shares, full = extents * zooms / box, box.max() / (voxels * zooms).min()
        detail = box / (voxels * zooms).min(axis=0)

    def nodes(cells: Floats) -> Integers:
        return np.maximum(np.rint(cells).astype(np.int64) + last, fewest)

    full_size = round(full) + last
    size = _size(options.size, full_size, len(box), fewest)
    shape = nodes(box / box.max() * (size - last))
    grid = Grid.of_pixels(tuple(shape.tolist()), periodic)
    own = np.minimum(shape, nodes(detail * max((size - last) / full, 1)))
    if keep_voxels and np.ptp(voxels, axis=1).any():
        shape = nodes(detail) if size == full_size else own
        spacing = box / box.max() / (shape - last)
        grid = Grid(tuple(shape.tolist()), tuple(spacing.tolist()), periodic)
        full_size = int(nodes(detail).max())
    taken = nodes((shapes - last) / np.maximum(shares, 1))
    covered = nodes((shape - last) * np.minimum(shares, 1))
    parts = zip(pictures, turned, taken, covered, overhangs, strict=True)
    footprints = [Footprint(*part, grid) for part in parts]
    return footprints, full_size


def _middle(shape: tuple[int, ...], part: Integers) -> tuple[slice, ...]:
    return tuple(slice((n - m) // 2, (n - m) // 2 + m) for n, m in zip(shape, part, strict=True))


def check_dimensions(pictures: list[Picture]) -> None:
    by_dimension = {len(picture.shape): picture for picture in pictures}
    if len(by_dimension) > 1:
        fewer, more = by_dimension[min(by_dimension)], by_dimension[max(by_dimension)]
        kinds = {1: "1-D signal", 2: "2-D picture", 3: "3-D volume"}
        first, second = (
            f"{p.name} is a {kinds[len(p.shape)]} ({dimensions(p.shape)})" for p in (fewer, more)
        )
        advice = f" Take a plane of it with {flag('slice', 'AXIS:INDEX')}." * (len(more.shape) == 3)
        raise InputError(f"{first}, but {second}.{advice}")


def _needed_fit(pictures: list[Picture], extents: Floats, voxels: Floats, fit: str | None) -> str:
    """Choose how to fit the inputs. Aspect ratios that agree up to a pixel are simply stretched."""
    longest = extents.max(axis=1, keepdims=True)
    ratios = extents / longest
    # A thick slice more or less on the longest side changes every ratio.
    along_longest = np.take_along_axis(voxels, extents.argmax(axis=1, keepdims=True), axis=1)
    slack = np.maximum(voxels, ratios * along_longest) / longest * (1 + 1e-6)
    for i, picture in enumerate(pictures):
        differs = (abs(ratios - ratios[i]) > np.maximum(slack, slack[i])).any(axis=1)
        if differs.any():
            if fit is not None:
                return fit
            raise InputError(
                f"{_described(picture)} and {_described(pictures[differs.argmax()])} have "
                f"different aspect ratios. Choose {flag('fit', 'pad')}, {flag('fit', 'crop')} or "
                f"{flag('fit', 'stretch')}."
            )
    return "stretch"


def _described(picture: Picture) -> str:
    voxel = (
        f" voxels of {dimensions(picture.geometry.voxel)}" if np.ptp(picture.geometry.voxel) else ""
    )
    return f"{picture.name} ({dimensions(picture.shape)}{voxel})"


def _size(option: int | str | None, full: int, dimension: int, fewest: int) -> int:
    """Return the number of nodes on the longest side."""
    if option is None:
        return min(full, DEFAULT_SIZES[dimension])
    size = full if isinstance(option, str) else option
    if size < fewest:
        raise InputError(
            f"{flag('size')} must be at least {fewest} with {flag('boundary', 'periodic')}."
        )
    if size > LARGEST_SIZE:
        raise InputError(
            f"{flag('size', 'full')} means {size} nodes on the longest side, and the limit is "
            f"{LARGEST_SIZE}."
        )
    return size
