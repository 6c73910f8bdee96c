"""State the problem that every method solves: weighted paths whose last images are given."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Protocol

import numpy as np

from fem_transport._arrays import Floats
from fem_transport._fem.domain import Domain, Grid
from fem_transport._fem.domain.resampling import restrict
from fem_transport._fem.domain.scan import covered_up
from fem_transport._model.solution import Solution
from fem_transport._model.term_checks import TermTraits
from fem_transport._model.user_terms import UserTerm
from fem_transport._options.parameters import Parameters

_CHANGING_SHARE = 0.2  # The source typically acts on this share of the domain.


class Guess(Protocol):
    """A guess is an earlier path to go on from. `EarlierPath` documents it."""

    @property
    def is_near(self) -> bool: ...

    @property
    def cell_count(self) -> int: ...

    @property
    def has_particles(self) -> bool: ...

    def shrunk(self, factor: float) -> "Guess": ...

    def carry(self, points: Floats, start: float, end: float) -> Floats: ...

    def places(self, particles: Floats, time: float) -> Floats: ...

    def image(self, points: Floats, time: float, channels: int) -> Floats: ...


@dataclass(frozen=True)
class Problem:
    """A problem has one or more paths of equally many steps, which all begin at image 0.

    The steps are numbered through all paths, and step s ends at image s + 1. A geodesic is one path
    from a given start (section 3 of the paper). A barycentre has a path to each input, and its
    start is unknown (section 7).
    """

    domain: Domain
    start: Floats | None  # (n, C)
    ends: tuple[Floats, ...]
    weights: tuple[float, ...]  # Each is positive.
    steps: int  # Each path has this many.
    terms: tuple[UserTerm, ...] = ()
    # Each given image has one (n,), which is zero under its mask.
    visibility: tuple[Floats, ...] | None = None
    landmarks: Floats | None = None  # These are points (2, m, d) of the start and of the end.
    # The terms' coefficients stand side by side in this array (n, W).
    coefficients: Floats | None = None
    traits: TermTraits = field(default_factory=TermTraits)
    # There is one for each path. An empty tuple asks for the blend.
    guess: tuple[Guess, ...] | None = None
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
        """Return the δ and γ at which the default terms cost about as much as this problem's."""
        source, viscous, _ = self.traits
        # Fisher–Rao divides z² by the density, and L¹ multiplies it by the volume that changes.
        volume = _CHANGING_SHARE * float(self.domain.extent.prod())
        source *= {"fisher-rao": 2 / self.peak, "l1": volume}.get(parameters.source, 1)
        return parameters.delta / source, parameters.gamma * viscous

    def total(self, solution: Solution) -> float:
        """Return the weighted sum of a solution's energies."""
        return float(np.dot(self.weights, [energy.total for energy in solution.energies]))

    def images_of(self, step: int) -> tuple[int, int]:
        """Return the numbers of the images before and after a step."""
        return step if step % self.steps else 0, step + 1

    def weight(self, step: int) -> float:
        """Return the factor of a step's integral in the total energy."""
        return self.steps * self.weights[step // self.steps]

    def given(self, image: int) -> Floats | None:
        """Return the image's values, unless it is an unknown."""
        path, place = divmod(image, self.steps)
        return self.start if image == 0 else self.ends[path - 1] if place == 0 else None

    def covered_up(self) -> list[Floats]:
        """Return the given images. A hidden pixel has the nearest visible value."""
        given = [*(() if self.start is None else [self.start]), *self.ends]
        for index, seen in enumerate(self.visibility or ()):
            image, hidden = given[index], seen.reshape(self.domain.shape) < 1 - 1e-9
            given[index] = covered_up(image.reshape(*hidden.shape, -1), hidden).reshape(image.shape)
        return given

    def for_the_grid(self) -> "Problem":
        """Return the problem without landmarks and masks, which the grid's energy lacks."""
        given = self.covered_up()
        start, ends = None if self.start is None else given[0], tuple(given[-len(self.ends) :])
        return replace(self, start=start, ends=ends, visibility=None, landmarks=None)

    def coarsened(self) -> "Problem":
        """Return the same problem on the next coarser grid."""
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
