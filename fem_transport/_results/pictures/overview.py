"""A result at a glance: one page, and a short loop."""

import math
from collections.abc import Iterator
from itertools import pairwise
from pathlib import PurePath

import numpy as np
from PIL import Image

from fem_transport._results.pictures.painter import GAP, Painter, side_by_side, zoomed
from fem_transport._results.pictures.sheet import Sheet
from fem_transport._results.record import Record
from fem_transport._results.report import energy_line, headline, path_line

_MOST_COLUMNS = 9
_TILE = 150  # A picture has so many pixels on its longest side.
_MOST_FRAMES = 65
_LOOP_SECONDS = 1.6
_PAUSE_SECONDS = 0.6


def overview(painter: Painter) -> Image.Image:
    """Return the frames of each path, the sources between them, and the energies."""
    record = painter.record
    sheet = Sheet()
    sheet.line(headline(record) + ("" if record.converged else " (not converged)"))
    sheet.line(energy_line(record.energy))
    sheet.line(_settings(record))
    for path in range(len(record.images)):
        sheet.space()
        if record.weights is None:
            sheet.line(" → ".join(PurePath(p.name).name for p in record.placements))
        else:
            sheet.line(path_line(record, path))
        _add_path(sheet, painter, path)
    sheet.line(
        f"{_legend(painter)} Sources of a step: blue adds and red removes, in full "
        f"{painter.strongest_source:.2g}."
    )
    return sheet.picture()


def animation(painter: Painter) -> tuple[Iterator[Image.Image], list[float]]:
    """Return the stored images, all paths side by side, and the seconds for which each is shown."""
    images = painter.record.images
    times = _spread(painter.record.steps, _MOST_FRAMES)
    columns = len(images) if len(images) <= 4 else math.ceil(math.sqrt(len(images)))

    def frame(k: int) -> Image.Image:
        tiles = [
            painter.frame(path[k], i, k / painter.record.steps) for i, path in enumerate(images)
        ]
        side = max(tiles[0].size)
        factor = min(768 / side, max(256 // side, 1))
        return side_by_side([zoomed(tile, factor) for tile in tiles], columns)

    inner = [_LOOP_SECONDS / (len(times) - 1)] * (len(times) - 2)
    return map(frame, times), [_PAUSE_SECONDS, *inner, _PAUSE_SECONDS]


def _add_path(sheet: Sheet, painter: Painter, path: int) -> None:
    record = painter.record
    times = _spread(record.steps, _MOST_COLUMNS)
    frames = [
        painter.intensity(record.images[path, k], path, k / record.steps, painter.brightest)
        for k in times
    ]
    # Where steps are left out, the middle one of them stands between two frames.
    steps = [(before + after - 1) // 2 for before, after in pairwise(times)]
    sources = [painter.source(path, k) for k in steps]
    factor = _TILE / max(max(plane.size) for plane in frames[0])
    pitch = max(round(factor * max(plane.width for plane in frames[0])), 70) + GAP
    sheet.captions([f"t = {k / record.steps:.3g}" for k in times], pitch)
    for pictures, indent in ((frames, 0), (sources, pitch // 2)):
        for planes in zip(*pictures, strict=True):
            sheet.row([zoomed(plane, factor) for plane in planes], pitch, indent)


def _legend(painter: Painter) -> str:
    record, zero = painter.record, painter.record.zero
    if record.domain.dimension == 1:
        low, high = painter.limits
        return f"Curves: from {low + zero:.3g} to {high + zero:.3g}, over the path's ends in grey."
    peak = record.images.max()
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
