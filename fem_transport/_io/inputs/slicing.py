"""Bring what a file holds down to one signal, picture or volume."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fem_transport._errors import InputError, flag
from fem_transport._io.geometry import Geometry
from fem_transport._io.inputs.orientation import towards_ras
from fem_transport._io.picture import Picture, dimensions

type Planes = Sequence[tuple[int, int]]  # Each is an axis of the whole array, and an index.


def one_image(picture: Picture, planes: Planes) -> Picture:
    """Apply `--slice`, which leaves a flat picture as it is, and drop axes of length one."""
    whole, picture = picture, squeezed(cut(picture, planes))
    timed = "T" in picture.geometry.axes and len(picture.shape) > 1
    if len(picture.shape) > 3 or (timed and len(whole.shape) > 3 and _is_wide(whole)):
        axes = whole.geometry.axes
        series = [i for i, a in enumerate(axes) if a in "TQ" and whole.shape[i] > 1]
        advice = " ".join(flag("slice", f"{axis}:0") for axis in series)
        raise InputError(
            f"{whole.name} is a {len(axes)}-D {'time ' * ('T' in axes)}series "
            f"({dimensions(whole.shape)}), and an image has at most three axes, all of space. "
            f"Choose one {'time' if 'T' in axes else 'volume'} with "
            f"{flag('slice', 'AXIS:INDEX')}, such as {advice}, or give "
            f"{flag('last_axis', 'colour')} if the last axis holds channels."
        )
    if timed:
        choice = flag("slice", f"{whole.geometry.axes.index('T')}:INDEX")
        note = (
            f"{whole.name} is a time series, and its times are taken for an axis of space. To "
            f"choose one time, give {choice}."
        )
        picture = replace(picture, notes=(*picture.notes, note))
    return picture


def cut(picture: Picture, planes: Planes) -> Picture:
    """Copy the planes that `--slice` takes. A flat picture stays as it is."""
    if not is_cut(picture, planes):
        return picture
    check_planes(picture, planes)
    for axis, index in sorted(planes, reverse=True):
        picture = picture.plane(axis, index % picture.shape[axis])
    return replace(picture, values=picture.values.copy(), sliced=True)


def squeezed(picture: Picture) -> Picture:
    """Drop the axes of length one, unless there are no others."""
    if 1 not in picture.shape or max(picture.shape) == 1:
        return picture
    while 1 in picture.shape:
        picture = picture.plane(picture.shape.index(1), 0)
    geometry = picture.geometry
    if geometry.measured or geometry.oriented or "T" in geometry.axes:
        return picture
    return replace(picture, geometry=Geometry.of_array(len(picture.shape)))


def is_cut(picture: Picture, planes: Planes) -> bool:
    """Tell whether `--slice` applies. It does to a volume, or if its axes have length one."""
    shape = picture.shape
    spare = all(shape[axis : axis + 1] == (1,) for axis, _ in planes)
    series = "T" in picture.geometry.axes
    deep = sum(side > 1 for side in shape) > 2 or (len(shape) > 2 and (spare or series))
    return bool(planes) and deep and not picture.sliced


def check_planes(picture: Picture, planes: Planes) -> None:
    shape = picture.shape
    for axis, index in planes:
        refusal = (
            f"{flag('slice', f'{axis}:{index}')} does not fit {picture.name}, of size "
            f"{dimensions(shape)}"
        )
        if axis >= len(shape):
            raise InputError(f"{refusal}: the axis must be from 0 to {len(shape) - 1}.")
        if not -shape[axis] <= index < shape[axis]:
            raise InputError(f"{refusal}: the index must be from 0 to {shape[axis] - 1}.")
    if len(planes) >= len(shape):
        raise InputError(
            f"{flag('slice')} is given for every axis of {picture.name}, so nothing is left."
        )


def same_planes(picture: Picture, first: Picture, planes: Planes) -> Planes:
    """Find the planes of a scan that are those of the `first`, however each is stored."""
    own, other = picture.geometry, first.geometry
    alike = sorted(own.axes) == sorted(other.axes) and len(own.space) == 3
    if not (own.oriented and other.oriented and alike):
        return planes
    turn, first_turn = towards_ras(own.affine, 3), towards_ras(other.affine, 3)
    found = []
    for axis, index in planes:
        if axis not in other.space:
            found.append((own.axes.index("T") if other.axes[axis] == "T" else axis, index))
            continue
        first_column = other.space.index(axis)
        direction = first_turn.order.index(first_column)
        column = turn.order[direction]
        count = picture.shape[own.space[column]]
        middle = (np.take(first.shape, other.space) - 1) / 2
        middle[first_column] = index % first.shape[axis]
        nearest = round(own.indices(other.positions(middle))[column])
        if count != first.shape[axis] and 0 <= nearest < count:
            index = nearest
        elif turn.flips[direction] != first_turn.flips[direction]:
            index = -1 - index
        found.append((own.space[column], index))
    return found


def plane_at(picture: Picture, plane: Geometry, shape: tuple[int, ...]) -> Planes:
    """Find the plane of a volume in which a flat picture lies, if both say where they lie."""
    own = picture.geometry
    if own.to_world is None or plane.to_world is None or (len(own.axes), len(shape)) != (3, 2):
        return ()
    corners = own.indices(plane.positions(np.array([[0, 0], [1, 0], [0, 1]]) * shape))
    axis = int(np.ptp(corners, axis=0).argmin())
    index = round(corners[0, axis])
    level = np.ptp(corners[:, axis]) < 0.5 and 0 <= index < picture.shape[axis]
    return [(axis, index)] if level else ()


def _is_wide(picture: Picture) -> bool:
    """Tell whether each frame of a series is more than a line."""
    return sum(picture.shape[axis] > 1 for axis in picture.geometry.space) > 1
