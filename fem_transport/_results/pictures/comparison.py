"""A page by which to judge a registration."""

from pathlib import PurePath

import numpy as np
from PIL import Image

from fem_transport._arrays import Floats
from fem_transport._fem.domain.scan import value_range
from fem_transport._results.pictures.painter import GAP, Painter, as_picture, source_colours, zoomed
from fem_transport._results.pictures.sheet import Sheet
from fem_transport._results.record import Record

_TILE = 280  # A picture has so many pixels on its longest side.
_CHECKS, _LINES = 8, 20  # So many checks and grid lines lie along the longest side.
_MOST_GROWTH = 3  # This change of volume gets the full colour.
_INK = (255, 200, 0)


class Comparison:
    """Each image is shown in its own range of values, as it was matched."""

    def __init__(self, record: Record, warped: Floats, shrinkage: Floats) -> None:
        """`warped` (*grid, C) and `shrinkage` (*grid, 1) lie on the record's grid."""
        self._record, self._shrinkage = record, shrinkage.ravel()
        first, last = record.ends[0]
        images = first, warped.reshape(len(last), -1), last
        self._before, self._after, self._fixed = map(_grey, images)

    def lines(self) -> list[str]:
        """Say how well the images agree, and how far volumes change."""
        before, after = (_correlation(each, self._fixed) for each in (self._before, self._after))
        similarity = self._record.run.options.get("similarity")
        # Two modalities need not correlate, however well they are matched.
        return [
            "matched by structure"
            if similarity == "structure"
            else f"correlation with B: {before:.3f} before, {after:.3f} after",
            f"volumes change by factors from {1 / self._shrinkage.max():.3g} to "
            f"{1 / self._shrinkage.min():.3g}",
        ]

    def sheet(self) -> Image.Image:
        """Draw the images, their overlays and the map."""
        record, painter = self._record, Painter(self._record)
        # A volume is cut first, because its panels would take far more memory than it does.
        fields = self._before, self._after, self._fixed, self._shrinkage[:, None]
        cuts = [painter.planes(field, 0, 1) for field in (*fields, record.domain.coordinates())]
        factor = _TILE / max(max(plane.shape[:2]) for plane in cuts[0])
        planes = [_tiles(record, factor, *plane) for plane in zip(*cuts, strict=True)]
        tiles = {name: [plane[name] for plane in planes] for name in planes[0]}

        sheet = Sheet()
        sheet.line(" onto ".join(PurePath(p.name).name for p in record.placements))
        sheet.line("; ".join(self.lines()))
        for row in (list(tiles)[:4], list(tiles)[4:]):
            sheet.space()
            sheet.captions(row, _TILE + GAP)
            for pictures in zip(*(tiles[name] for name in row), strict=True):
                sheet.row(list(pictures), _TILE + GAP)
        return sheet.picture()


def _tiles(
    record: Record,
    factor: float,
    before: Floats,
    after: Floats,
    fixed: Floats,
    shrinkage: Floats,
    places: Floats,
) -> dict[str, Image.Image]:
    """Draw the panels of one plane, from its fields (rows, columns, ·)."""
    odd = (places * _CHECKS * (1 - 1e-9)).astype(int).sum(axis=-1, keepdims=True) % 2
    growth = (-np.log(shrinkage) / np.log(_MOST_GROWTH)).clip(-1, 1)
    colours = source_colours(growth.ravel()).reshape(*growth.shape[:2], 3)
    panels = {
        "A": before,
        "A warped": after,
        "B": fixed,
        "checkerboard of A warped and B": np.where(odd, after, fixed),
        "before: A magenta, B green": np.dstack([before, fixed, before]),
        "after": np.dstack([after, fixed, after]),
        f"volume: blue grows, red shrinks ({_MOST_GROWTH}×)": colours,
    }
    tiles = {name: zoomed(as_picture(panel), factor) for name, panel in panels.items()}
    return tiles | {"A's grid, deformed": _with_grid(tiles["B"], _carried_back(record, places))}


def _carried_back(record: Record, points: Floats) -> Floats:
    return record.flow.carry(points.reshape(-1, points.shape[-1]), 1, 0).reshape(points.shape)


def _grey(image: Floats) -> Floats:
    """Scale the mean of the channels to the range from 0 to 255."""
    grey = image.mean(axis=1, keepdims=True)
    low, high = value_range(grey)
    return ((grey - low) * (255 / (high - low))).clip(0, 255)


def _correlation(a: Floats, b: Floats) -> float:
    a, b = a - a.mean(), b - b.mean()
    return float(np.vdot(a, b) / (np.linalg.norm(a) * np.linalg.norm(b) or 1))


def _with_grid(tile: Image.Image, origins: Floats) -> Image.Image:
    """Draw the lines on which the two coordinates that vary most (rows, columns, d) are round."""
    if min(tile.size) < 2:  # A very long strip leaves no room for lines.
        return tile
    pixels = np.array(tile.convert("RGB")) * 0.7
    for axis in np.argsort(origins.std(axis=(0, 1)))[-2:]:
        part = Image.fromarray(origins[..., axis].astype(np.float32))
        lines = np.array(part.resize(tile.size, Image.Resampling.BILINEAR)) * _LINES + 0.5
        distance = abs(lines - np.rint(lines)) / (np.hypot(*np.gradient(lines)) + 1e-9)
        pixels += (1 - distance).clip(0)[..., None] * (_INK - pixels)
    return Image.fromarray(pixels.round().astype(np.uint8))
