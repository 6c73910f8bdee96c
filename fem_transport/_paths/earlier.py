"""An earlier path, as the start of a solve that may have other steps, size or ends."""

from dataclasses import dataclass, replace

import numpy as np

from fem_transport._arrays import Floats
from fem_transport._fem.domain import Domain
from fem_transport._fem.domain.sampling import sample
from fem_transport._paths.detour import Detour
from fem_transport._paths.flow import Flow
from fem_transport._paths.motion import Motion


@dataclass(frozen=True, eq=False)
class EarlierPath:
    """Points and intensities are those of the new solve. A signal's points may lie on its strip."""

    flow: Flow | Detour
    domain: Domain
    stretch: Floats  # A length of the new solve, times this, is one of the earlier path.
    scale: float
    is_near: bool  # It joins the same images under similar parameters.

    @property
    def cell_count(self) -> int:
        return self.domain.cell_count

    @property
    def has_particles(self) -> bool:
        return isinstance(self.flow, Motion)

    def shrunk(self, factor: float) -> "EarlierPath":
        """Return the path for a solve whose lengths are divided by this factor."""
        return replace(self, stretch=factor * self.stretch)

    def carry(self, points: Floats, start: float, end: float) -> Floats:
        """Return where the points (m, d) of time `start` are at time `end`."""
        d, moved = self.domain.dimension, points.copy()
        moved[:, :d] = self.flow.carry(points[:, :d] * self.stretch, start, end) / self.stretch
        return moved

    def places(self, particles: Floats, time: float) -> Floats:
        """Return where a path that has particles takes them (m, d) at that time."""
        assert isinstance(self.flow, Motion)
        d, moved = self.domain.dimension, particles.copy()
        moved[:, :d] = self.flow.places(particles[:, :d] * self.stretch, time) / self.stretch
        return moved

    def image(self, points: Floats, time: float, channels: int) -> Floats:
        """Return the scaled image (m, channels) at the points."""
        own = points[:, : self.domain.dimension] * self.stretch
        values = sample(self.domain, self.flow.image(time), own) / self.scale
        if values.shape[1] == channels:
            return values
        return np.repeat(values.mean(axis=1, keepdims=True), channels, axis=1)
