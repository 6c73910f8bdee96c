"""Keep the inputs at their own size, so that a result can draw sharp frames."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fem_transport._arrays import Floats
from fem_transport._io.picture import slabs

# Most inputs are whole numbers, or such numbers divided by their type's range.
_COMPACT = ((np.uint8, 255), (np.uint16, 65535), (np.int16, 1), (np.uint16, 1), (np.float32, 1))


class Original(NamedTuple):
    """This is an input's mass (*shape, C) on a grid over the same box as the solve's."""

    stored: NDArray[Any]
    divisor: float = 1

    @classmethod
    def of(cls, mass: Floats) -> "Original":
        """Store the mass in the smallest type that loses nothing but rounding errors."""
        for kind, divisor in _COMPACT:
            stored = np.empty(mass.shape, kind)
            for part in slabs(mass):
                scaled = mass[part] * divisor
                with np.errstate(invalid="ignore", over="ignore"):
                    stored[part] = scaled if kind is np.float32 else np.rint(scaled)
                if (abs(stored[part] - scaled) > 1e-13 * abs(scaled)).any():
                    break
            else:
                return cls(stored, divisor)
        return cls(mass)

    @property
    def mass(self) -> Floats:
        return np.divide(self.stored, self.divisor, dtype=float)
