"""Stack separate frames into one picture, with one type and one geometry."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from fem_transport._arrays import Floats
from fem_transport._errors import InputError, flag
from fem_transport._io.formats.colours import has_ramp, plain_colours, without_palette
from fem_transport._io.geometry import Geometry
from fem_transport._io.inputs.orientation import turned_like
from fem_transport._io.large_arrays import large_array, release
from fem_transport._io.picture import Picture, dimensions

type Frames = Callable[[], Iterator[Picture]]


def stacked(frames: Frames, letter: str | None) -> Picture:
    """Stack frames along a new first axis, which is time or depth.

    They are read twice, so that only one is in memory at a time.
    """
    first = next(frames())
    kinds: dict[tuple[Any, ...], Picture] = {}
    notes: dict[str, None] = {}
    places, valid = [], set()
    for frame in _aligned(frames, first):
        kinds.setdefault(_kind(frame), replace(frame, values=_sample(frame)))
        places.append(frame.geometry.affine)
        notes |= dict.fromkeys(frame.notes[: not notes])
        valid.add(frame.valid)
    model, *others = kinds.values()
    if others:
        model = _common(list(kinds.values()))
        ranges = {each.full_range: each.name for each in kinds.values()}
        if len(ranges) > 1:
            notes[_mixed_types(*list(ranges.values())[:2])] = None
    values = large_array((len(places), *first.shape, model.channels), model.values.dtype)
    for out, frame in zip(values, _aligned(frames, first), strict=True):
        out[...] = _converted(frame, model) if others else frame.values
        release(values)
    geometry, note = _geometry(first, np.array(places), letter)
    return replace(
        model,
        values=values,
        geometry=geometry,
        name="the series",
        notes=(*notes, *filter(None, [note])),
        valid=model.valid if len(valid) == 1 else None,
    )


def stacked_labels(frames: Frames, letter: str | None) -> Picture:
    """Stack label maps by their numbers, whatever their types. The first one's palette is kept."""
    first = next(frames())
    picture = stacked(
        lambda: (
            replace(each, palette=None, alpha=None, ink=False).as_labels() for each in frames()
        ),
        letter,
    )
    if first.palette is None or picture.values.dtype != np.uint8 or picture.channels > 1:
        return replace(
            picture, alpha=first.alpha if picture.channels == first.channels > 1 else None
        )
    shown = {name: getattr(first, name) for name in ("palette", "full_range", "alpha", "rgb")}
    return replace(picture, **shown)


def _aligned(frames: Frames, first: Picture) -> Iterator[Picture]:
    for frame in frames():
        frame = turned_like(frame if has_ramp(frame) else without_palette(frame), first)
        if frame.shape != first.shape:
            raise InputError(
                f"The frames differ in size: {first.name} has {dimensions(first.shape)} pixels, "
                f"and {frame.name} has {dimensions(frame.shape)}. Crop or resample them to one."
            )
        yield frame


def _kind(frame: Picture) -> tuple[Any, ...]:
    """List everything that decides what a stored value means."""
    palette = None if frame.palette is None else frame.palette.tobytes()
    meaning = frame.slope, frame.intercept, frame.full_range, str(frame.missing)
    return frame.values.dtype.str[1:], frame.channels, *meaning, palette, frame.alpha, frame.ink


def _sample(frame: Picture) -> Any:
    """Copy one pixel, which stands for the frame's type."""
    return frame.values[(slice(1),) * len(frame.shape)].copy()


def _common(kinds: list[Picture]) -> Picture:
    """Find one way to store frames of all these kinds.

    Grey frames gain colour, and opaque ones gain opacity, where others have it.
    """
    kinds = [each if each.palette is None else _in_colour(each) for each in kinds]
    kinds = [plain_colours(each) for each in kinds]
    widest = max(kinds, key=lambda each: each.channels - bool(each.alpha))
    colours, alpha = widest.channels - bool(widest.alpha), any(each.alpha for each in kinds)
    for each in kinds:
        if each.channels - bool(each.alpha) not in (1, colours):
            raise InputError(
                f"The frames differ in their channels: {widest.name} has {widest.channels}, and "
                f"{each.name} has {each.channels}."
            )
    if len({(_kind(each)[0], *_kind(each)[2:6]) for each in kinds}) > 1:
        dtype = np.result_type(np.float32, *(each.values.dtype for each in kinds))
        alike = len({each.full_range for each in kinds}) == 1
        widest = replace(widest.as_floats(dtype), full_range=widest.full_range if alike else 1.0)
    values = np.zeros((1, colours + alpha), widest.values.dtype)
    return replace(widest, values=values, alpha="straight" if alpha else None, valid=None)


def _in_colour(frame: Picture) -> Picture:
    assert frame.palette is not None
    return replace(frame, values=frame.palette[:1], palette=None, rgb=True)


def _converted(frame: Picture, model: Picture) -> Any:
    frame = plain_colours(frame)
    numbers = np.ones((*frame.shape, model.channels))
    own, colours = frame.numbers(), model.channels - bool(model.alpha)
    numbers[..., :colours] = own[..., : frame.channels - bool(frame.alpha)]
    if frame.alpha:
        numbers[..., -1] = own[..., -1]
    return model.like(numbers).values


def _mixed_types(one: str, other: str) -> str:
    return (
        f"{one} and {other} differ in type, so the frames become floats, with unsigned integers "
        "as fractions of their range. If their counts are meant to be alike, save them in one type."
    )


def _geometry(first: Picture, places: Floats, letter: str | None) -> tuple[Geometry, str]:
    """Return the stack's geometry, and a note if the frames' places do not add up to it."""
    own, flat = first.geometry, len(first.shape) == 2
    if "T" in own.axes or "Q" in own.axes:  # A frame's axes all count as space.
        own = Geometry.of_array(len(first.shape))
    slack = 0.05 * own.spacing.min()
    steps = np.diff(places[:, :3, 3], axis=0)
    step = steps.mean(axis=0) if len(steps) else np.zeros(3)
    alike = np.allclose(places[:, :3, :2], places[0, :3, :2], atol=slack / max(first.shape))
    deep = flat and abs(np.linalg.det(np.c_[own.affine[:3, :2], step])) > slack * own.spacing.prod()
    slices = deep and alike and abs(steps - step).max() < 0.1 * np.linalg.norm(step)
    if letter == "Z" and not flat:
        raise InputError(f"{flag('axis')} z takes flat slices, and {first.name} is not one.")
    if letter == "Z" or (slices and letter is None):
        affine = own.affine[:, [2, 0, 1, 3]]
        affine[:3, 0] = step if deep else affine[:3, 0]
        geometry = replace(own, axes="ZYX", affine=affine, durations=None)
    else:
        geometry, slices = own.in_time(own.interval), False
    columns = [*range(len(first.shape)), 3]
    same = alike and np.allclose(places[:, :3, columns], places[0, :3][:, columns], atol=slack)
    return geometry, (own.measured and not (slices or same)) * (
        "By their pixel sizes or origins the frames lie in different places, and are not evenly "
        f"spaced slices. They are matched pixel by pixel, and the result lies where {first.name} "
        "does."
    )
