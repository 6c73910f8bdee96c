"""The one kind of problem: weighted steps between images, some of them given."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Protocol

import numpy as np

from fem_transport._arrays import Floats
from fem_transport._fem.domain import Domain, Grid
from fem_transport._fem.domain.resampling import restrict
from fem_transport._model.solution import Solution
from fem_transport._model.term_checks import TermTraits
from fem_transport._model.user_terms import UserTerm
from fem_transport._options.parameters import Parameters

_CHANGING_SHARE = 0.2  # The source typically acts on this share of the domain.


class Guess(Protocol):
    """An earlier path to go on from. `EarlierPath` documents it."""

    @property
    def is_near(self) -> bool: ...

    @property
    def cell_count(self) -> int: ...

    @property
    def has_particles(self) -> bool: ...

    def carry(self, points: Floats, start: float, end: float) -> Floats: ...

    def image(self, points: Floats, time: float, channels: int) -> Floats: ...


@dataclass(frozen=True)
class Problem:
    """Paths of equally many steps, all from image 0. Step s of all ends at image s + 1.

    A geodesic is one path from a given start. A barycentre leaves the start free.
    """

    domain: Domain
    start: Floats | None  # (n, C)
    ends: tuple[Floats, ...]
    weights: tuple[float, ...]  # positive
    steps: int  # of each path
    terms: tuple[UserTerm, ...] = ()
    visibility: tuple[Floats, ...] | None = None  # (n,) for each given image: zero under its mask
    landmarks: Floats | None = None  # (2, m, d): points of the start and of the end
    coefficients: Floats | None = None  # (n, W): those of the terms, side by side
    traits: TermTraits = field(default_factory=TermTraits)
    guess: tuple[Guess, ...] | None = None  # One is for each path. An empty one means the blend.
    needs_particles: bool = False  # The path joins polished ones, so it must be polished too.

    @property
    def first(self) -> Floats:
        """The first image that is given."""
        return self.ends[0] if self.start is None else self.start

    @property
    def channels(self) -> int:
        return self.ends[0].shape[1]

    @property
    def step_count(self) -> int:
        return len(self.ends) * self.steps

    @cached_property
    def peak(self) -> float:
        """The largest size of a value in the given images, or one if they are black."""
        return float(max(abs(image).max() for image in (self.first, *self.ends))) or 1.0

    def effective(self, parameters: Parameters) -> tuple[float, float]:
        """The δ and γ at which the default terms would cost about what this problem's do."""
        source, viscous, _ = self.traits
        # Fisher–Rao divides z² by the density, and L¹ multiplies it by the volume that changes.
        volume = _CHANGING_SHARE * float(self.domain.extent.prod())
        source *= {"fisher-rao": 2 / self.peak, "l1": volume}.get(parameters.source, 1)
        return parameters.delta / source, parameters.gamma * viscous

    def total(self, solution: Solution) -> float:
        """The weighted sum of a solution's energies."""
        return float(np.dot(self.weights, [energy.total for energy in solution.energies]))

    def images_of(self, step: int) -> tuple[int, int]:
        """The numbers of the images before and after a step."""
        return step if step % self.steps else 0, step + 1

    def weight(self, step: int) -> float:
        """The factor of a step's integral in the total energy."""
        return self.steps * self.weights[step // self.steps]

    def given(self, image: int) -> Floats | None:
        """The image's values, unless it is an unknown."""
        path, place = divmod(image, self.steps)
        return self.start if image == 0 else self.ends[path - 1] if place == 0 else None

    def coarsened(self) -> "Problem":
        """The same problem on the next coarser grid."""
        fine = self.domain
        assert isinstance(fine, Grid)
        coarse = fine.coarsened()
        return replace(
            self,
            domain=coarse,
            start=None if self.start is None else restrict(self.start, fine, coarse),
            ends=tuple(restrict(end, fine, coarse) for end in self.ends),
            coefficients=None
            if self.coefficients is None
            else restrict(self.coefficients, fine, coarse),
        )
