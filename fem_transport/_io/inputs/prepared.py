"""Hold the images of a computation, ready for a solver."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from fem_transport._arrays import Floats
from fem_transport._fem.domain import Domain
from fem_transport._io.inputs.originals import Original
from fem_transport._io.placement import Placement


@dataclass(frozen=True)
class Inputs:
    """These are M images on one domain, all with C channels."""

    images: Floats  # (M, n, C). They are in the inputs' units, and not yet divided by `scale`.
    domain: Domain
    scale: float
    placements: tuple[Placement, ...]
    notes: tuple[str, ...]  # The user should hear these once, such as a reduction in size.
    # (M, n). It is one where a node counts, and zero under a mask.
    visibility: Floats | None = None
    landmarks: Floats | None = None  # (2, m, d), in domain units
    coefficients: Mapping[str, Floats] = field(default_factory=dict)  # Each is (n, channels).
    # This is the lowest corner of a DOLFINx lattice, in its x, y and z.
    origin: Floats | None = None
    originals: tuple[Original, ...] = ()  # These are kept if the solve has another size.
