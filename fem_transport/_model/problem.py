"""The one kind of problem: weighted steps between images, some of them given."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from fem_transport._arrays import Floats
from fem_transport._fem.domain import Domain, Grid
from fem_transport._fem.domain.resampling import restrict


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
    terms: Mapping[str, Callable[[Any], Any]] = field(default_factory=dict)  # the user's own
    visibility: tuple[Floats, ...] | None = None  # (n,) for each given image: zero under its mask
    landmarks: Floats | None = None  # (2, m, d): points of the start and of the end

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
        )
