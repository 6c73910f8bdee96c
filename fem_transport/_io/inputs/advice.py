"""Advise users where the values of their inputs may not be the mass that they mean."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fem_transport._arrays import Floats
from fem_transport._errors import InputError, flag
from fem_transport._io.inputs.brightness import white_of
from fem_transport._io.picture import Picture, slabs
from fem_transport._options.inputs import InputOptions


def _window_advice() -> str:
    return (
        f"{flag('window', ('LOW', 'HIGH'))}, where LOW has no mass: for CT in Hounsfield units, "
        f"{flag('window', (-1000, 1000))}"
    )


_OUTLYING = 4  # Two peaks that differ by more than this factor are not alike.
_OTHER_UNITS = 100  # For pictures of one type, only this factor suggests different units.


class ValueSummary(NamedTuple):
    """This holds the few facts about an input's values that the notes need."""

    picture: Picture
    low: float
    high: float
    usual: float  # This is the peak without outliers.
    dark_on_white: bool


def summarise_values(picture: Picture, mass: Floats) -> ValueSummary:
    low, high = float(mass.min()), float(mass.max())
    sides = [np.take(mass, [0, -1], axis) for axis in range(mass.ndim - 1)]
    border = np.median(np.concatenate([side.min(axis=-1).ravel() for side in sides]))
    dark = len(picture.shape) > 1 and high > 0 and border > 0.85 * high and low < 0.6 * high
    return ValueSummary(picture, low, high, _usual_peak(mass), bool(dark))


def check_sign(found: ValueSummary) -> None:
    if found.low < 0:
        raise InputError(
            f"{found.picture.name} has negative values, down to {found.low:.6g}, but brightness "
            f"is mass. Choose the values that count with {_window_advice()}. Or set negative "
            f"values to zero with {flag('clip_negative', True)}, or keep them with "
            f"{flag('allow_negative', True)}."
        )


def value_notes(
    summaries: Sequence[ValueSummary], options: InputOptions, white: float
) -> list[str]:
    """Make each kind of note at most once, for the first input that it concerns."""
    kinds = (_gaps, _spare_channels, _negative, _clipped, _background)
    notes = [next(filter(None, (kind(each, options) for each in summaries)), "") for kind in kinds]
    notes += [
        _white(summaries, options, white),
        _units(summaries, options),
        _outlier(summaries, options),
    ]
    return [note for note in notes if note]


def _usual_peak(mass: Floats) -> float:
    """Return the largest value, leaving out the few that stand far above all others."""
    few = min(max(10, mass.size // 2000), mass.size // 8) + 1
    flat = mass.reshape(-1)
    tops = flat[:0]
    for part in slabs(flat):
        new = flat[part][flat[part] > tops[0]] if len(tops) == few else flat[part]
        tops = np.sort(np.concatenate([tops, new]))[-few:]
    if tops[0] <= 0:
        return float(tops[-1])
    if tops[-1] > 5 * _OUTLYING * tops[0]:
        return float(tops[tops <= _OUTLYING * tops[0]][-1])
    return float(tops[np.argmax([*(tops[1:] > _OUTLYING * tops[:-1]), True])])


def _gaps(found: ValueSummary, options: InputOptions) -> str:
    picture = found.picture
    if picture.missing is None or options.nan is not None:
        return ""
    count = sum(int(picture.gaps(picture.values[part]).sum()) for part in slabs(picture.values))
    return bool(count) * (
        f"{picture.name} marks {count} of its {picture.values.size} values as missing. They have "
        f"no mass, unless {flag('nan', 'VALUE')} stands in for them."
    )


def _spare_channels(found: ValueSummary, options: InputOptions) -> str:
    picture = found.picture
    spare = picture.rgb and not picture.ink and picture.channels > 3 + bool(picture.alpha)
    return spare * (
        f"Only the red, green and blue of {picture.name} are used. For all its {picture.channels} "
        f"channels, give {flag('last_axis', 'channels')}."
    )


def _negative(found: ValueSummary, options: InputOptions) -> str:
    return (found.low < -0.05 * found.high) * (
        f"{found.picture.name} has negative values, down to {found.low:.6g}. They count as "
        "negative mass, so features there may move backwards. To avoid that, give "
        f"{_window_advice()}."
    )


def _clipped(found: ValueSummary, options: InputOptions) -> str:
    picture = found.picture
    if not options.clip_negative or options.window is not None:
        return ""
    below = 0
    for part in slabs(picture.values):
        stored = picture.values[part]
        below += int(((picture.in_units(stored) < -0.1 * found.high) & ~picture.gaps(stored)).sum())
    return (4 * below > picture.values.size) * (
        f"{flag('clip_negative', True)} removes {below / picture.values.size:.0%} of "
        f"{picture.name}. To keep them, give {_window_advice()}."
    )


def _background(found: ValueSummary, options: InputOptions) -> str:
    name = found.picture.name
    if options.invert:
        return (0.3 * found.high < found.low < found.high) * (
            f"After {flag('invert', True)}, the background of {name} still has "
            f"{found.low / found.high:.0%} of the mass of its peak. Say what is white with "
            f"{flag('window', ('LOW', 'HIGH'))}."
        )
    if found.picture.alpha and found.low == found.high == 0:
        looks = "is black wherever it is not transparent"
    elif found.dark_on_white:
        looks = "looks like dark shapes on white"
    else:
        return ""
    return f"{name} {looks}. Mass is brightness: to move dark shapes, give {flag('invert', True)}."


def _white(summaries: Sequence[ValueSummary], options: InputOptions, white: float) -> str:
    full = summaries[0].picture.full_range
    return (options.invert and options.window is None and white < 1) * (
        f"{flag('invert', True)} takes {white * full:.0f} for white, as the inputs use only part "
        f"of their range of {full:.0f}. Choose another with {flag('window', ('LOW', 'HIGH'))}."
    )


def _units(summaries: Sequence[ValueSummary], options: InputOptions) -> str:
    peaks = [white_of(s.picture, options) if options.invert else s.usual for s in summaries]
    lit = sorted((p, i) for i, p in enumerate(peaks) if p > 0)
    if not lit:
        return ""
    ratio, dim, bright = lit[-1][0] / lit[0][0], summaries[lit[0][1]], summaries[lit[-1][1]]
    if ratio <= (
        _OTHER_UNITS if dim.picture.full_range == bright.picture.full_range else _OUTLYING
    ):
        return ""
    return (
        f"{bright.picture.name} ({_type(bright.picture)}) reads {ratio:.3g} times brighter than "
        f"{dim.picture.name} ({_type(dim.picture)}). If they are meant to be alike, save them in "
        "one type and in the same units."
    )


def _type(picture: Picture) -> str:
    how = "as it is" if picture.full_range == 1 else f"divided by {picture.full_range:.0f}"
    return f"{picture.values.dtype.name}, {how}"


def _outlier(summaries: Sequence[ValueSummary], options: InputOptions) -> str:
    top = max(summaries, key=lambda found: found.high)
    usual = max(found.usual for found in summaries)
    if options.scale is not None or usual <= 0 or top.high <= _OUTLYING * usual:
        return ""
    return (
        f"A few hot or outlying pixels of {top.picture.name} set the scale of all inputs: they "
        f"reach {top.high:.3g}, and the others {usual:.3g}. Give "
        f"{flag('scale', float(f'{usual:.3g}'))}, or cut them off with "
        f"{flag('window', ('LOW', 'HIGH'))}."
    )
