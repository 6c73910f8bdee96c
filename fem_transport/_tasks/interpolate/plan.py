"""Plan which frame of the result comes from which given ones."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from fem_transport._errors import InputError, flag
from fem_transport._io.geometry import Geometry
from fem_transport._options.series import MOST_FRAMES, SeriesOptions

_SAME_TIME = 1e-9


class FramePair(NamedTuple):
    """A pair names two given frames to match, and the times at which to draw between them."""

    first: int
    last: int
    fractions: tuple[float, ...]
    places: tuple[int, ...]  # These are the new frames' indices in the result, if they are kept.


@dataclass(frozen=True)
class Plan:
    """A plan is the work of one run. A pair that skips a given frame predicts it, for `--check`."""

    times: tuple[float, ...]
    given: dict[
        int, int
    ]  # This maps an index in the result to the given frame that is copied there.
    pairs: tuple[FramePair, ...]

    @property
    def step(self) -> float | None:
        """The time from frame to frame, or None if it varies by more than rounding explains."""
        steps = np.diff(self.times) if len(self.times) > 1 else np.ones(1)
        return float(steps.mean()) if np.ptp(steps) < 0.04 * abs(steps.mean()) else None

    def geometry(self, given: Geometry, axis: int) -> Geometry:
        """Return the result's geometry.

        Uneven frames state no interval, and uneven slices state their mean spacing.
        """
        step = self.step or (self.times[-1] - self.times[0]) / (len(self.times) - 1) or 1
        geometry = given.stepped(axis, step, self.times[0])
        if given.axes[axis] != "T":
            return geometry
        interval = geometry.interval if self.step else None
        return replace(geometry, interval=interval, durations=self._durations(given.durations))

    def _durations(self, given: Sequence[float] | None) -> tuple[float, ...] | None:
        """Share each given frame's seconds among the frames that take its place."""
        if given is None:
            return None
        starts = np.interp(self.times, range(len(given)), np.cumsum([0, *given[:-1]]))
        gaps = np.maximum(abs(np.diff(starts)), 1e-4).tolist()
        return *gaps, given[-1] if self.times[-1] == len(given) - 1 or not gaps else gaps[-1]


def plan_for(count: int, options: SeriesOptions) -> Plan:
    """Plan the work for a series of `count` frames."""
    if options.check and count < 3:
        raise InputError(
            f"{flag('check', True)} leaves every second frame out, so it needs at least three."
        )
    left_out = range(1, count - 1, 2) if options.check else ()
    if options.between is None and options.times is None:
        given = {index: index for index in range(count) if index not in left_out}
        return Plan(
            tuple(range(count)),
            given,
            tuple(FramePair(i - 1, i + 1, (0.5,), (i,)) for i in left_out),
        )
    times, given, wanted = _times(count, options), {}, defaultdict(list)
    for place, time in enumerate(times):
        if abs(time - round(time)) < _SAME_TIME:
            given[place] = round(time)
        else:
            wanted[math.floor(time)].append((time % 1, place))
    pairs = [FramePair(i - 1, i + 1, (0.5,), ()) for i in left_out]
    for first in sorted(wanted):
        fractions, places = zip(*sorted(wanted[first]), strict=True)
        pairs.append(FramePair(first, first + 1, fractions, places))
    return Plan(times, given, tuple(pairs))


def _times(count: int, options: SeriesOptions) -> tuple[float, ...]:
    if options.between is not None:
        if (total := (count - 1) * (options.between + 1) + 1) > MOST_FRAMES:
            raise InputError(
                f"{flag('between', options.between)} makes {total:,} frames, and the limit is "
                f"{MOST_FRAMES:,}."
            )
        return tuple(index / (options.between + 1) for index in range(total))
    assert options.times is not None
    for time in options.times:
        if not -_SAME_TIME < time < count - 1 + _SAME_TIME:
            raise InputError(
                f"The time {time:g} lies outside the series: its {count} frames are at the times "
                f"0 to {count - 1}. Give {flag('times')} in that range."
            )
    return tuple(options.times)
