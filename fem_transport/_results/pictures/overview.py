"""A result at a glance: one page, and a short loop."""

import math
from collections import defaultdict
from collections.abc import Iterator
from itertools import pairwise
from pathlib import PurePath

import numpy as np
from PIL import Image

from fem_transport._arrays import Floats
from fem_transport._results.fields import Field
from fem_transport._results.pictures.painter import GAP, Painter, side_by_side, zoomed
from fem_transport._results.pictures.sheet import Sheet
from fem_transport._results.record import Record
from fem_transport._results.report import energy_line, headline, path_line

_MOST_COLUMNS = 9
_TILE = 150  # A picture has so many pixels on its longest side.
_MOST_FRAMES = 65
_LOOP_SECONDS = 1.6
_PAUSE_SECONDS = 0.6


class Overview:
    """This takes a result's fields one by one, and keeps only the small pictures that it shows."""

    def __init__(self, painter: Painter) -> None:
        self._painter, steps = painter, painter.record.steps
        self._columns, self._frames = _spread(steps, _MOST_COLUMNS), _spread(steps, _MOST_FRAMES)
        # Where steps are left out, the middle one of them stands between two frames.
        between = [(before + after - 1) // 2 for before, after in pairwise(self._columns)]
        self._shown = {"images": self._columns, "sources": between}
        self._sketches: dict[tuple[str, int], list[list[Floats]]] = defaultdict(list)
        self._tiles: dict[int, list[Image.Image]] = defaultdict(list)

    def add(self, field: Field) -> None:
        painter, (name, path, k, values) = self._painter, field
        time = k / painter.record.steps
        if k in self._shown.get(name, ()):
            self._sketches[name, path].append(painter.sketch(values, path, time, 2 * _TILE))
        if name == "images" and k in self._frames:
            tile = painter.frame(values, path, time)
            side = max(tile.size)
            self._tiles[k].append(zoomed(tile, min(768 / side, max(256 // side, 1))))

    def page(self) -> Image.Image:
        """Return the frames of each path, the sources between them, and the energies."""
        painter, record, sheet = self._painter, self._painter.record, Sheet()
        sheet.line(headline(record) + ("" if record.converged else " (not converged)"))
        sheet.line(energy_line(record.energy))
        sheet.line(_settings(record))
        for path in range(len(record.energies)):
            sheet.space()
            if record.weights is None:
                sheet.line(" → ".join(PurePath(p.name).name for p in record.placements))
            else:
                sheet.line(path_line(record, path))
            self._add_path(sheet, path)
        sheet.line(
            f"{_legend(painter)} Sources of a step: blue adds and red removes, in full "
            f"{painter.strongest_source:.2g}."
        )
        return sheet.picture()

    def animation(self) -> tuple[Iterator[Image.Image], list[float]]:
        """Return the images, all paths side by side, and the seconds for which each is shown."""
        paths, times = len(self._painter.record.energies), self._frames
        columns = paths if paths <= 4 else math.ceil(math.sqrt(paths))
        inner = [_LOOP_SECONDS / (len(times) - 1)] * (len(times) - 2)
        frames = (side_by_side(self._tiles[k], columns) for k in times)
        return frames, [_PAUSE_SECONDS, *inner, _PAUSE_SECONDS]

    def _add_path(self, sheet: Sheet, path: int) -> None:
        painter, sketches = self._painter, self._sketches
        frames = [painter.intensity(x, path, painter.brightest) for x in sketches["images", path]]
        sources = [painter.source(each) for each in sketches["sources", path]]
        factor = _TILE / max(max(plane.size) for plane in frames[0])
        pitch = max(round(factor * max(plane.width for plane in frames[0])), 70) + GAP
        sheet.captions([f"t = {k / painter.record.steps:.3g}" for k in self._columns], pitch)
        for pictures, indent in ((frames, 0), (sources, pitch // 2)):
            for planes in zip(*pictures, strict=True):
                sheet.row([zoomed(plane, factor) for plane in planes], pitch, indent)


def overview(painter: Painter) -> Image.Image:
    """Return the page of a result that is not being saved."""
    pictures = Overview(painter)
    for field in painter.record.fields.one_by_one():
        pictures.add(field)
    return pictures.page()


def _legend(painter: Painter) -> str:
    record, zero = painter.record, painter.record.zero
    if record.domain.dimension == 1:
        low, high = painter.limits
        return f"Curves: from {low + zero:.3g} to {high + zero:.3g}, over the path's ends in grey."
    peak = painter.survey.high
    beyond = f", and the peak {peak + zero:.3g}" if peak > 1.01 * painter.brightest else ""
    black = f"black is {zero:.3g}, " if zero else ""
    return f"Images: {black}white is {painter.brightest + zero:.3g}{beyond}."


def _settings(record: Record) -> str:
    p = record.parameters
    return (
        f"K = {record.steps}, δ = {p.delta:g}, γ = {p.gamma:g}, {p.boundary} boundary, "
        f"{p.model} model, {p.method} method, {' × '.join(map(str, record.domain.shape))} nodes"
    )


def _spread(steps: int, most: int) -> list[int]:
    """At most so many of the times 0 … steps, with both ends."""
    return np.linspace(0, steps, min(steps + 1, most)).round().astype(int).tolist()
