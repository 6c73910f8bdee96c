"""Keep a change of a displacement away from folds."""

from mpi4py import MPI

from fem_transport._arrays import Floats
from fem_transport._solvers.alternating.level import Level

# A step must stay unfolded at this multiple of its length. Where γ is small the barrier is felt
# too late, and one cell with J near zero would stop all later line searches.
_MARGIN = 2
_MOST_HALVINGS = 30


def shorten(level: Level, u: Floats, step: Floats, local_halvings: int = 0) -> int:
    """Halve `step` in place until it brings no cell near a fold, and count the halvings.

    In the first `local_halvings` only the nodes of such cells give way. Collective in space.
    """
    for halvings in range(_MOST_HALVINGS):
        folded = level.assembler.folded_nodes(u + _MARGIN * step)
        if not level.space.comm.allreduce(bool(folded.any()), MPI.LOR):
            return halvings
        step[folded if halvings < local_halvings else slice(None)] /= 2
    step[:] = 0
    return _MOST_HALVINGS
