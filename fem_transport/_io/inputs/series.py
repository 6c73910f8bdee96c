"""Read a series of frames from a stack, a movie, a folder or a list of images."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from fem_transport._errors import InputError, flag, note
from fem_transport._io.formats.colours import has_ramp, without_palette
from fem_transport._io.formats.folders import picture_files, unshuffled
from fem_transport._io.formats.guards import unchanged
from fem_transport._io.formats.movies import is_movie, read_movie
from fem_transport._io.geometry import Geometry
from fem_transport._io.inputs.load import Source, load_whole
from fem_transport._io.inputs.slicing import check_planes, one_image
from fem_transport._io.inputs.stacking import stacked, stacked_labels
from fem_transport._io.large_arrays import release
from fem_transport._io.picture import Picture, dimensions
from fem_transport._options.inputs import InputOptions

_THICK = 1.2  # Slices count as thick if they exceed their pixels' width by this factor.


@dataclass(frozen=True, eq=False)
class Series:
    """A series is a picture whose planes along one axis are frames. A long one lies in a file."""

    picture: Picture
    axis: int
    files: tuple[Path, ...] = ()  # It was read from these files.
    is_film: bool = False  # It was read from a video or an animation.
    labels: bool = False  # Its values are the numbers of labels.

    def __len__(self) -> int:
        return self.picture.shape[self.axis]

    def __iter__(self) -> Iterator[Picture]:
        return map(self.frame, range(len(self)))

    def frame(self, index: int) -> Picture:
        """Copy one frame, with its own geometry."""
        frame = self.picture.plane(self.axis, index)
        frame = replace(frame, values=frame.values.copy())
        release(self.picture.values)
        return frame


def read_series(
    images: Source | Sequence[Source],
    axis: int | str | None,
    options: InputOptions,
    labels: bool = False,
) -> Series:
    """Read and check all frames. The values stay as they are stored."""
    several = isinstance(images, Sequence | Iterator) and not isinstance(images, str | bytes)
    sources: list[Any] = list(images) if several else [images]  # type: ignore[arg-type]
    if not sources:
        raise InputError("No images were given.")
    files = [Path(os.fsdecode(s)) for s in sources if isinstance(s, str | bytes | os.PathLike)]
    if len(sources) == len(files) == 1 and files[0].is_dir():
        sources = [*(files := picture_files(files[0]) or files)]
    elif len(sources) == len(files) and (ordered := unshuffled(files)) != files:
        sources = [*ordered]
        note(
            "The files are listed alphabetically, and are taken in the order of their numbers: "
            f"from {ordered[0]} and {ordered[1]} to {ordered[-1]}."
        )
    film = files[0] if len(sources) == len(files) == 1 and is_movie(files[0]) else None
    with unchanged(files):
        if len(sources) > 1:
            frames = partial(_each, sources, options)
            series = Series((stacked_labels if labels else stacked)(frames, _new_axis(axis)), 0)
        elif film:
            series = Series(replace(stacked(read_movie(film), _new_axis(axis)), name=str(film)), 0)
        else:
            series = _stack(sources[0], axis, options, labels)
    _check(series)
    return replace(series, files=tuple(files), is_film=bool(film), labels=labels)


def _each(sources: Sequence[Source], options: InputOptions) -> Iterator[Picture]:
    for number, source in enumerate(sources, 1):
        picture = one_image(load_whole(source, options, f"image {number}"), options.planes)
        if options.planes and not picture.sliced:
            raise InputError(
                f"{flag('slice')} takes a plane of a volume, but {picture.name} is flat."
            )
        yield picture


def _new_axis(axis: int | str | None) -> str | None:
    if axis not in (None, 0, "T", "Z"):
        raise InputError(
            f"{flag('axis', str(axis).lower())} is for one stack. Separate images are the frames "
            f"themselves: leave it out, or give {flag('axis', 'z')} if they are slices."
        )
    return axis if isinstance(axis, str) else None


def _stack(source: Source, wanted: int | str | None, options: InputOptions, labels: bool) -> Series:
    picture = load_whole(source, options, "the stack")
    if options.last_axis is None and _has_frames_as_channels(picture, wanted):
        picture = load_whole(source, replace(options, last_axis="space"), "the stack")
    sides = sum(side > 1 for side in picture.shape)
    if sides < 2 or (len(picture.shape) < 3 and (wanted is None or not _is_bare(picture))):
        raise InputError(
            f"{picture.name} is a single image ({dimensions(picture.shape)}). Give two or more, a "
            "folder of them, or a stack."
        )
    if labels:
        picture = picture.as_labels()
    elif not has_ramp(picture):
        picture = without_palette(picture)
    check_planes(picture, options.planes)
    cut = [axis for axis, _ in options.planes]
    axis = _usual_axis(picture, cut) if wanted is None else _named_axis(picture, wanted)
    if axis in cut:
        raise InputError(f"{flag('slice')} cuts axis {axis}, along which the frames lie.")
    if "Q" in picture.geometry.axes and _is_bare(picture):
        series = picture.geometry.axes.replace("Q", "")
        letters = "Q" * (len(picture.shape) - 4) + series
        geometry = Geometry.upright(f"{letters[:axis]}T{letters[axis:]}")
        picture = replace(picture, geometry=geometry)
    for other, index in sorted(options.planes, reverse=True):
        picture = picture.plane(other, index % picture.shape[other])
    return Series(picture, axis - sum(other < axis for other in cut))


def _is_bare(picture: Picture) -> bool:
    """Tell whether nothing but its shape says what its axes are."""
    return not (picture.extras or picture.geometry.measured or "T" in picture.geometry.axes)


def _has_frames_as_channels(picture: Picture, wanted: int | str | None) -> bool:
    """Tell whether the channels are really frames.

    A short last axis passes for colour, and TIFF writers take unnamed pages for channels.
    """
    if picture.channels == 1:
        return False
    if _is_bare(picture):
        return wanted in (-1, len(picture.shape))
    stored = picture.extras.get("tiff", {}).get("axes")
    return stored == "CYX" or (stored == "SYX" and wanted is not None)


def _usual_axis(picture: Picture, cut: Sequence[int]) -> int:
    """Choose time, or else another series, or the one axis with thick slices, or depth."""
    geometry = picture.geometry
    axes = [axis for axis, side in enumerate(picture.shape) if side > 1 and axis not in cut]
    thickest, *others = sorted(axes or [0], key=lambda axis: -geometry.voxel[axis])
    thick = all(geometry.voxel[thickest] > _THICK * geometry.voxel[axis] for axis in others)
    ranked = sorted(axes or [0], key=lambda axis: "TQZYX".index(geometry.axes[axis]))
    return thickest if thick and ranked[0] in geometry.space else ranked[0]


def _named_axis(picture: Picture, wanted: int | str) -> int:
    axes = picture.geometry.axes
    if isinstance(wanted, int) and -len(axes) <= wanted < len(axes):
        return wanted % len(axes)
    if isinstance(wanted, str) and wanted in axes:
        return axes.index(wanted)
    if wanted == "T" and ("Q" in axes or not picture.geometry.oriented):
        return _usual_axis(picture, ())  # Many files do not say that their pages are times.
    known = ", ".join(f"{index} ({letter.lower()})" for index, letter in enumerate(axes))
    raise InputError(
        f"{flag('axis', str(wanted).lower())} does not fit {picture.name}, of size "
        f"{dimensions(picture.shape)}. Its axes are {known.replace(' (q)', '')}."
    )


def _check(series: Series) -> None:
    name = series.picture.name
    if len(series) < 2:
        raise InputError(
            f"{name} has only one frame along axis {series.axis}, and at least two are needed. "
            f"Choose another with {flag('axis', 'AXIS')}."
        )
    first = series.picture.plane(series.axis, 0)
    if all(first.shape[axis] == 1 for axis in first.geometry.space):
        raise InputError(f"The frames of {name} are single pixels, so nothing can move in them.")
    if first.values.dtype.kind == "f":
        for index, frame in enumerate(series):
            if (np.isinf(frame.values) & ~frame.gaps(frame.values)).any():
                raise InputError(
                    f"Frame {index} of {name} holds infinite values. Replace them by finite ones, "
                    "or by NaN if they are missing."
                )
