"""The images of a computation, ready for a solver."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from fem_transport._arrays import Floats
from fem_transport._fem.domain import Domain
from fem_transport._io.inputs.originals import Original
from fem_transport._io.placement import Placement


@dataclass(frozen=True)
class Inputs:
    """Images on one domain, with one channel count C."""

    images: Floats  # (M, n, C), in the inputs' units: the solver divides them by `scale`
    domain: Domain
    scale: float
    placements: tuple[Placement, ...]
    notes: tuple[str, ...]  # what the user should hear once, such as a reduction in size
    visibility: Floats | None = None  # (M, n): one where a node counts, and zero under a mask
    landmarks: Floats | None = None  # (2, m, d), in domain units
    coefficients: Mapping[str, Floats] = field(default_factory=dict)  # each (n, W)
    origin: Floats | None = None  # the lowest corner of a DOLFINx lattice, in its x, y and z
    originals: tuple[Original, ...] = ()  # These are kept if the solve has another size.
