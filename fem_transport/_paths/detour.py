"""A path between two images by way of a third."""

from dataclasses import dataclass
from typing import NamedTuple

from fem_transport._arrays import Floats
from fem_transport._paths.flow import Flow


class Leg(NamedTuple):
    """A path, which may be followed from its end to its start."""

    flow: Flow
    backwards: bool

    def time(self, passed: float) -> float:
        """Return the flow's own time when this share of the leg lies behind."""
        passed = min(max(passed, 0.0), 1.0)
        return 1 - passed if self.backwards else passed


@dataclass(frozen=True, eq=False)
class Detour:
    """The first leg ends at the time `turn`, strictly between 0 and 1, and the second follows."""

    legs: tuple[Leg, Leg]
    turn: float

    def carry(self, points: Floats, start: float, end: float) -> Floats:
        """Return where the points (m, d) of time `start` are at time `end`."""
        for index in (0, 1) if start < end else (1, 0):
            times = (self._time_on(index, time) for time in (start, end))
            points = self.legs[index].flow.carry(points, *times)
        return points

    def image(self, time: float) -> Floats:
        """Return the nodal image (n, C) at a time."""
        index = int(time > self.turn)
        return self.legs[index].flow.image(self._time_on(index, time))

    def _time_on(self, index: int, time: float) -> float:
        passed = (time - self.turn) / (1 - self.turn) if index else time / self.turn
        return self.legs[index].time(passed)
