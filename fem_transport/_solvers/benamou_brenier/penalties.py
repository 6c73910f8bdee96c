"""Adapt the augmented Lagrangian's two weights. They decide the speed and not the result."""

import math
from typing import NamedTuple

_MOST_RATIO = 100.0


class Penalties(NamedTuple):
    """These are the weights r_t on ∂ₜp − a and r_x on ∇p − b."""

    time: float
    space: float


def balanced(penalty: float, multiplier_moved: float, variable_moved: float) -> float:
    """Move a penalty halfway to the ratio of the distances that its two unknowns have travelled.

    The method contracts in the norm |μ|²/r + r|q|², and is fastest when neither part dominates.
    The distances come squared.
    """
    if multiplier_moved == 0 or variable_moved == 0:
        return penalty
    ratio = 0.7 * math.sqrt(multiplier_moved) / math.sqrt(variable_moved) / penalty
    return penalty * math.sqrt(min(max(ratio, 1 / _MOST_RATIO), _MOST_RATIO))
