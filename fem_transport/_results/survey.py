"""What pictures and hints need to know of all fields, collected while these pass one by one."""

from collections.abc import Iterable

import numpy as np

from fem_transport._arrays import Floats
from fem_transport._results.fields import Field

_SAMPLES = 50_000


class Survey:
    """The images' peak, samples of their values and of the sources' sizes, and two sums.

    Attributes:
        faded: the sum of the squared sources, for the images divided by their scale.
        changed: that of the squared differences between one image and the next.
    """

    def __init__(self, steps: int, scale: float, fields: Iterable[Field] = ()) -> None:
        """`steps` counts those of all paths."""
        self._steps, self._scale = steps, scale
        self._before: Floats = np.empty(0)
        self.values: list[Floats] = []
        self.sizes: list[Floats] = []
        self.high = -np.inf
        self.largest_size = self.faded = self.changed = 0.0
        for field in fields:
            self.add(field)

    def add(self, field: Field) -> None:
        values = field.values
        if field.name == "images":
            self.high = max(self.high, values.max())
            self.values.append(self._sample(values.ravel(), field.k))
            self.changed += self._squares(values - self._before) if field.k else 0
            self._before = values
        elif field.name == "sources":
            sizes = abs(values[:, 0] if values.shape[1] == 1 else values.mean(axis=1))
            self.largest_size = max(self.largest_size, sizes.max())
            self.sizes.append(self._sample(sizes, field.k))
            self.faded += self._squares(values)

    def _sample(self, values: Floats, k: int) -> Floats:
        stride = (self._steps * len(values) // _SAMPLES) | 1
        return values[-k * len(values) % stride :: stride].copy()

    def _squares(self, values: Floats) -> float:
        scaled = values / self._scale
        return float(np.vdot(scaled, scaled))
