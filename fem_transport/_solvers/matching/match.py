"""What a matching finds. Importing this starts neither MPI nor PETSc."""

from typing import Any, NamedTuple

from fem_transport._arrays import Floats
from fem_transport._model.solution import Sweep
from fem_transport._paths.motion import Motion
from fem_transport._solvers.matching.agreement import Agreement

SAME_CONTRAST = 0.8  # From this polarity on, two images count as of one modality.


class Match(NamedTuple):
    """The motion from the moving image to the fixed one, and how it was found.

    Attributes:
        displacement: what the motion adds to the pose (*mesh.shape, d).
        parts: the energy's terms by name.
        trial: how well small copies agree after a stiff match by structure.
        final: how well the same copies agree along the displacement.
    """

    motion: Motion
    displacement: Floats
    similarity: str
    parameters: dict[str, Any]
    parts: dict[str, float]
    history: list[Sweep]
    settled: bool
    trial: Agreement
    final: Agreement
