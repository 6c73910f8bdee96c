"""A picture or a volume as its file holds it, with what is needed to interpret the numbers."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fem_transport._arrays import Floats


@dataclass(frozen=True, eq=False)
class Picture:
    """The spatial axes are those of the array that `read_image` returns."""

    values: NDArray[Any]  # (*shape, C)
    name: str = ""
    to_world: Floats | None = None  # (4, 4), from indices padded with zeros to RAS millimetres
    spacing: tuple[float, ...] | None = None  # a voxel's sides, if the file states them
    nifti: bool = False
    notes: tuple[str, ...] = ()
    sliced: bool = False  # whether --slice was applied

    # How the values encode brightness. The defaults say that they are the brightness.
    full_range: float = 1.0  # the value that stands for one
    palette: NDArray[Any] | None = None  # (entries, C), if the values are indices
    alpha: str | None = None  # "straight" or "premultiplied", if the last channel is opacity
    ink: bool = False  # zero is white: white-is-zero grey, or CMYK

    @property
    def shape(self) -> tuple[int, ...]:
        return self.values.shape[:-1]

    @property
    def voxel(self) -> Floats:
        """The lengths of a voxel's sides: ones, unless the file states them."""
        if self.to_world is not None:
            return np.linalg.norm(self.to_world[:3, : len(self.shape)], axis=0)
        return np.array(self.spacing or (1.0,) * len(self.shape))

    def plane(self, axis: int, index: int) -> "Picture":
        """What lies at one index of an axis, at its own place in the world."""
        to_world, spacing = self.to_world, self.spacing
        if to_world is not None and axis < 3:
            to_world = to_world[:, [*(other for other in range(3) if other != axis), axis, 3]]
            to_world[:, 3] += index * to_world[:, 2]
        if spacing is not None:
            spacing = spacing[:axis] + spacing[axis + 1 :]
        values = np.take(self.values, index, axis)
        return replace(self, values=values, to_world=to_world, spacing=spacing)


def full_range(dtype: np.dtype[Any]) -> float:
    """Unsigned integers are fractions of their range. Other numbers are taken as they are."""
    return float(np.iinfo(dtype).max) if dtype.kind == "u" else 1.0


def upright(values: NDArray[Any], orientation: object) -> NDArray[Any]:
    """Undo an EXIF or TIFF orientation of values (..., rows, columns, C)."""
    if orientation in (5, 6, 7, 8):
        values = values.swapaxes(-3, -2)
    if orientation in (3, 4, 7, 8):
        values = values[..., ::-1, :, :]
    if orientation in (2, 3, 6, 7):
        values = values[..., ::-1, :]
    return values


def dimensions(shape: Iterable[float]) -> str:
    """A shape as messages write it."""
    return " × ".join(f"{side:.6g}" if isinstance(side, float) else str(side) for side in shape)
