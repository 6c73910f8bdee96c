"""Nodal fields as pictures, with NumPy and Pillow alone: they load ten times faster than plots."""

from dataclasses import replace
from functools import cached_property
from itertools import product

import numpy as np
from PIL import Image

from fem_transport._arrays import Floats
from fem_transport._fem.domain import Grid, Mesh
from fem_transport._fem.domain.resampling import resample, transfer
from fem_transport._io.picture import slabs
from fem_transport._results.pictures.curves import areas, curves
from fem_transport._results.pictures.mesh_pixels import MeshPixels, planes_of
from fem_transport._results.record import Record
from fem_transport._results.survey import Survey

GAP = 4  # So many pixels lie between two pictures.
ADDED, REMOVED = (33, 102, 172), (178, 24, 43)
_FAR = 0.05  # A volume's cuts follow a centre that moves by this share of the domain's size.
_OUTSIDE = 215  # This grey surrounds a mesh.


class Painter:
    """Paints all fields of one result alike: a signal as a curve, a volume as three planes."""

    def __init__(self, record: Record) -> None:
        self.record = record
        self._last_pixels: tuple[Floats | None, list[MeshPixels]] = None, []
        ends = product(range(len(record.energies)), range(record.weights is not None, 2))
        peak = max(float(record.end(*each).max()) for each in ends)
        peak = record.scale if record.is_registration else peak
        # An ordinary picture keeps its own white, so that frames look like the files.
        self.white = 1.0 if peak <= 0 or 0.2 < peak <= 1 else peak

    @cached_property
    def survey(self) -> Survey:
        return self.record.survey()

    @cached_property
    def brightest(self) -> float:
        """The value drawn as white. It rises for mass that gathers, but not for a spike."""
        usual = np.percentile(np.concatenate(self.survey.values), 98)
        return float(np.clip(usual, self.white, 2 * self.white))

    @cached_property
    def limits(self) -> tuple[float, float]:
        """The bottom and the top of a signal's plots."""
        low, high = min(float(self.record.images.min()), 0), float(self.record.images.max())
        return low, high if high > low else low + 1

    @cached_property
    def strongest_source(self) -> float:
        """The source that gets the full colour. A few extreme nodes must not bleach the rest."""
        survey = self.survey
        usual = max(np.percentile(np.concatenate(survey.sizes), 99.8), survey.largest_size / 10)
        return max(float(usual), 1e-9 * self.record.scale)

    def centre(self, path: int, time: float) -> Floats:
        """Return where a volume is cut: at the centre of mass, which is followed only if it goes
        far.
        """
        first, last = self._end_centres[path]
        far = np.linalg.norm(last - first) > _FAR * self.record.domain.extent.max()
        return first + (time if far else 0.5) * (last - first)

    def sketch(
        self, field: Floats, path: int, time: float, most: int | None = None
    ) -> list[Floats]:
        """Return what is shown of a field (n, C): a signal, or planes of at `most` so many pixels.

        A sketch is small, and can be coloured once the range of all fields is known.
        """
        if self.record.domain.dimension == 1:
            return [field]
        shown = field if field.shape[1] in (1, 3) else field.mean(axis=1, keepdims=True)
        planes = self.planes(shown, path, time)
        side = max(max(plane.shape[:2]) for plane in planes)
        if most is None or side <= most:
            return planes
        shapes = (tuple(max(round(n * most / side), 2) for n in p.shape[:2]) for p in planes)
        return [resample(p, shape, False) for p, shape in zip(planes, shapes, strict=True)]

    def intensity(self, sketch: list[Floats], path: int, white: float) -> list[Image.Image]:
        """Return the sketch of a path's image, a picture for each plane."""
        if self.record.domain.dimension == 1:
            return [curves(sketch[0], self.record.ends[path], self.limits)]
        return [as_picture(self._on_grey(plane * (255 / white))) for plane in sketch]

    def source(self, sketch: list[Floats]) -> list[Image.Image]:
        """Return the sketch of a source: blue where it adds and red where it removes."""
        levels = [plane.mean(axis=-1) / self.strongest_source for plane in sketch]
        if self.record.domain.dimension == 1:
            return [areas(levels[0], ADDED, REMOVED)]
        # The last colour is for what lies outside a mesh.
        colours = np.vstack([source_colours(np.linspace(-1, 1, 255)), [_OUTSIDE] * 3])
        colours = colours.round().astype(np.uint8)
        indices = (np.nan_to_num(np.rint(127 + 127 * x.clip(-1, 1)), nan=255) for x in levels)
        return [as_picture(colours.take(index.astype(int), axis=0)) for index in indices]

    def frame(self, field: Floats, path: int, time: float) -> Image.Image:
        """Return an image (n, C) as one picture, with a pixel for each node of a grid."""
        return side_by_side(self.intensity(self.sketch(field, path, time), path, self.white))

    def frame_on(self, grid: Grid, field: Floats, time: float) -> Image.Image:
        """Return a geodesic's image (n, C) on another grid as one picture.

        This overwrites `field`.
        """
        if grid.dimension == 1:
            return curves(field, self.record.ends[0], self.limits)
        shown = field if field.shape[1] in (1, 3) else field.mean(axis=1, keepdims=True)
        shown *= 255 / self.white
        # The solve's grid has rounded the proportions, which must not make square pixels oblong.
        rounding = 1 / (min(self.record.domain.shape) - 1)
        if max(grid.spacing) <= (1 + rounding) * min(grid.spacing):
            grid = replace(grid, spacing=(max(grid.spacing),) * grid.dimension)
        return side_by_side([as_picture(plane) for plane in self.planes(shown, 0, time, grid)])

    def planes(self, field: Floats, path: int, time: float, on: Grid | None = None) -> list[Floats]:
        """Return a nodal field (n, C) on square pixels (rows, columns, C): once, or on
        three cuts. Outside a mesh it is not a number.
        """
        domain = on or self.record.domain
        if isinstance(domain, Mesh):
            centre = self.centre(path, time) if domain.dimension == 3 else None
            return [pixels.of(field) for pixels in self._mesh_pixels(centre)]
        array, sides = (
            field.reshape(*domain.shape, -1),
            np.divide(domain.spacing, min(domain.spacing)),
        )
        if domain.dimension == 2:
            return [_on_squares(array, sides)]
        share = self.centre(path, time) / self.record.domain.extent
        cut = np.rint(share * domain.cell_shape).astype(int)
        order, flips = self.anatomical_axes()
        planes = [np.flip(array.take([cut[axis]], axis), flips) for axis in order]
        return [
            _on_squares(plane.transpose(*order, 3).squeeze(axis), np.delete(sides[order], axis))
            for axis, plane in enumerate(planes)
        ]

    def anatomical_axes(self) -> tuple[list[int], tuple[int, ...]]:
        """Return the order and flips of a scan's axes that give upright axial, coronal, sagittal
        cuts.
        """
        placement = self.record.placements[0]
        if placement.to_world is not None and placement.to_domain is not None:
            ras = (placement.to_world @ np.linalg.inv(placement.to_domain))[:3, :3]
            wanted = np.array([-ras[2], -ras[1], ras[0]]) / np.linalg.norm(ras, axis=0)
            order = abs(wanted).argmax(axis=1).tolist()
            if len(set(order)) == 3:
                return order, tuple(axis for i, axis in enumerate(order) if wanted[i, axis] < 0)
        return [0, 1, 2], ()

    def _on_grey(self, colours: Floats) -> Floats:
        """The plane of a mesh has no values outside it."""
        is_mesh = isinstance(self.record.domain, Mesh)
        return np.nan_to_num(colours, nan=_OUTSIDE) if is_mesh else colours

    @cached_property
    def _end_centres(self) -> Floats:
        """The centres of mass (P, 2, d) of each path's two ends. A black one takes the other's."""
        mass = abs(self.record.ends).sum(axis=-1) / self.white
        mass += 1e-9 * mass[:, ::-1] + 1e-30
        return mass @ self.record.domain.coordinates() / mass.sum(axis=-1, keepdims=True)

    def _mesh_pixels(self, centre: Floats | None) -> list[MeshPixels]:
        """Return the pixels of a plane mesh, or of the cuts through a solid one's `centre`."""
        mesh, (last, pixels) = self.record.domain, self._last_pixels
        assert isinstance(mesh, Mesh)
        if not pixels or not np.array_equal(last, centre):  # type: ignore[arg-type]
            self._last_pixels = _, pixels = centre, planes_of(mesh, centre)
        return pixels


def source_colours(levels: Floats) -> Floats:
    """RGB (m, 3) from 0 to 255 for levels (m,) from −1 to 1."""
    ink = np.where(levels[:, None] > 0, ADDED, REMOVED)
    return 255 + abs(levels[:, None]) * (ink - 255)


def side_by_side(pictures: list[Image.Image], columns: int | None = None) -> Image.Image:
    """Pictures of one mode in a row, or in several."""
    if len(pictures) == 1:
        return pictures[0]
    columns = columns or len(pictures)
    width = max(picture.width for picture in pictures) + GAP
    height = max(picture.height for picture in pictures) + GAP
    rows = -(-len(pictures) // columns)
    sheet = Image.new(pictures[0].mode, (columns * width - GAP, rows * height - GAP), "white")
    for index, picture in enumerate(pictures):
        sheet.paste(picture, (index % columns * width, index // columns * height))
    return sheet


def zoomed(picture: Image.Image, factor: float) -> Image.Image:
    """Return a picture enlarged or reduced, with the Q1 function's own interpolation."""
    width, height = (max(round(side * factor), 1) for side in picture.size)
    return picture.resize((width, height), Image.Resampling.BILINEAR)


def _on_squares(plane: Floats, sides: Floats) -> Floats:
    """Interpolate a plane whose pixels have these sides to pixels of side one."""
    grid = Grid(plane.shape[:2], tuple(sides), periodic=False)
    squares = grid.with_cells(np.rint(grid.extent).astype(int))
    return (
        plane
        if abs(np.subtract(squares.shape, grid.shape)).max() <= max(grid.shape) // 100
        else transfer(plane, grid, squares)
    )


def as_picture(colours: Floats) -> Image.Image:
    pixels = np.empty(colours.shape, np.uint8)
    for part in slabs(colours):
        pixels[part] = (
            colours[part] if colours.dtype == np.uint8 else np.rint(colours[part]).clip(0, 255)
        )
    return Image.fromarray(pixels[..., 0] if pixels.shape[-1] == 1 else pixels)
