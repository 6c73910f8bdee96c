"""The motion of a path at all times: within a step, points move along straight lines."""

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from fem_transport._arrays import Floats
from fem_transport._particles.path import Path
from fem_transport._record.record import Record
from fem_transport._record.sampling import Cells, sample
from fem_transport._record.step import Step

# A velocity field is followed in pieces that strain this little, so that none of them folds.
_PIECE_STRAIN = 0.5
_MOST_PIECES = 64


type Flow = StepFlow | Path


def flow_of(record: Record) -> Flow:
    """Of a geodesic."""
    return StepFlow(record) if record.drawing is None else record.drawing.paths[0]


class StepFlow:
    """Moves points (m, d), in domain units, between any two times of a geodesic."""

    def __init__(self, record: Record) -> None:
        self._record = record
        self._steps: dict[int, tuple[Step, int]] = {}

    def carry(self, points: Floats, start: float, end: float) -> Floats:
        """Where the points of time `start` are at time `end`."""
        for step, first, last in self._legs(start, end):
            points = step.forward(step.backward(points, first), last)
        return points

    def carry_volumes(self, points: Floats, start: float, end: float) -> tuple[Floats, Floats]:
        """The same, and the factor (m,) by which a small volume around each has grown."""
        growth = np.ones(len(points))
        for step, first, last in self._legs(start, end):
            origins = step.backward(points, first)
            growth *= step.growth(origins, last) / step.growth(origins, first)
            points = step.forward(origins, last)
        return points, growth

    def image(self, time: float) -> Floats:
        """The nodal image (n, C) at a time. Each particle's mass changes at a constant rate."""
        record, domain = self._record, self._record.domain
        k, fraction = divmod(_snapped(time * record.steps), 1)
        images = record.images[0, int(k) :]
        if fraction == 0:
            return images[0].copy()
        start, end = k / record.steps, (k + 1) / record.steps
        origins, shrunk = self.carry_volumes(domain.coordinates(), time, start)
        targets, grown = self.carry_volumes(origins, start, end)
        before, after = sample(domain, images[0], origins), sample(domain, images[1], targets)
        if record.parameters.model == "transport":  # metamorphosis carries values, not mass
            before, after = before * shrunk[:, None], after * (shrunk * grown)[:, None]
        blend = (1 - fraction) * before + fraction * after
        # A shape function at a mesh cell's edge can round to just below zero.
        return np.maximum(blend, 0) if images[:2].min() >= 0 else blend

    def _legs(self, start: float, end: float) -> Iterator[tuple[Step, float, float]]:
        """The maps on the way, each with the fractions at which it is entered and left."""
        steps = self._record.steps
        for k, enter, leave in _split(start * steps, end * steps):
            step, pieces = self._step(k)
            for _, first, last in _split(enter * pieces, leave * pieces):
                yield step, first, last

    def _step(self, k: int) -> tuple[Step, int]:
        """The map of step k, and how many times it is applied."""
        if k not in self._steps:
            record = self._record
            displacement, pieces = record.motion[0, k], 1
            if record.has_velocities:
                displacement, pieces = self._piece_of(displacement / record.steps)
            self._steps[k] = Step(self._cells, displacement), pieces
        return self._steps[k]

    def _piece_of(self, travel: Floats) -> tuple[Floats, int]:
        """The midpoint rule for a short piece of a velocity field's flow, and the pieces needed."""
        domain = self._record.domain
        strain = np.linalg.norm(self._cells.gradients(travel), axis=(1, 2)).max()
        pieces = min(max(math.ceil(strain / _PIECE_STRAIN), 1), _MOST_PIECES)
        short = travel / pieces
        return sample(domain, short, domain.coordinates() + short / 2), pieces

    @cached_property
    def _cells(self) -> Cells:
        return Cells(self._record.domain)


def _snapped(position: float) -> float:
    """Undo the rounding in (k/K)·K."""
    return round(position) if abs(position - round(position)) < 1e-10 else position


def _split(start: float, end: float) -> Iterator[tuple[int, float, float]]:
    """The unit intervals from start to end, in either direction, with the fractions passed."""
    start, end = _snapped(start), _snapped(end)
    if start == end:
        return
    units = range(math.floor(min(start, end)), math.ceil(max(start, end)))
    for k in units if start < end else reversed(units):
        yield k, min(max(start - k, 0), 1), min(max(end - k, 0), 1)
