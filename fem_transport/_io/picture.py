"""Hold a picture or a volume as its file does, with what is needed to interpret the numbers."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from fem_transport._arrays import Floats
from fem_transport._io.geometry import Geometry
from fem_transport._io.large_arrays import large_array, release

_SLAB = 2**17  # This many values are worked on at a time.


@dataclass(frozen=True, eq=False)
class Picture:
    """A stored value v means (slope · v + intercept) / full_range, in the picture's units."""

    values: NDArray[Any]  # The shape is (*shape, C). Large arrays lie in a temporary file.
    geometry: Geometry
    name: str = ""
    notes: tuple[str, ...] = ()
    sliced: bool = False  # This is set once --slice has been applied.

    slope: float = 1.0
    intercept: float = 0.0
    full_range: float = 1.0
    valid: tuple[float, float] | None = None  # The stored values keep to this range.
    missing: tuple[float, float] | None = None  # Stored values in this range, or NaN, are gaps.

    rgb: bool = False  # The channels are colours, and not separate measurements.
    palette: NDArray[Any] | None = None  # The values are indices into these colours (entries, C).
    alpha: str | None = None  # The last channel is opacity, either "straight" or "premultiplied".
    ink: bool = False  # Zero is white, as in CMYK and in some grey TIFF files.
    # Each format keeps here what only its own writer can put back, such as display colours.
    extras: Mapping[str, Any] = field(default_factory=dict)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.values.shape[:-1]

    @property
    def channels(self) -> int:
        return self.values.shape[-1]

    @property
    def array(self) -> NDArray[Any]:
        """The values, without a channel axis if there is one channel."""
        return self.values[..., 0] if self.channels == 1 else self.values

    @property
    def rescaled(self) -> bool:
        return (self.slope, self.intercept) != (1, 0)

    @property
    def has_gaps(self) -> bool:
        return self.missing is not None and any(
            self.gaps(self.values[part]).any() for part in slabs(self.values)
        )

    def masked(self, gaps: NDArray[np.bool_]) -> "Picture":
        """Convert to floats, and mark some values as missing."""
        values = self.values.astype(np.result_type(self.values.dtype, np.float32))
        np.copyto(values, np.nan, where=gaps)
        return replace(self, values=values, missing=(np.nan, np.nan), valid=None)

    def plane(self, axis: int, index: int) -> "Picture":
        """View what lies at one index of an axis, at its own place in the world."""
        values = self.values[(slice(None),) * axis + (index,)]
        return replace(self, values=values, geometry=self.geometry.plane(axis, index))

    def gaps(self, stored: NDArray[Any]) -> NDArray[np.bool_]:
        """Tell which of some stored values the file marks as missing."""
        if self.missing is None:
            return np.zeros(stored.shape, bool)
        low, high = self.missing
        return np.isnan(stored) if np.isnan(low) else (stored >= low) & (stored <= high)

    def in_units(self, stored: NDArray[Any]) -> Floats:
        """Convert some stored values to the picture's units, in a new array."""
        with np.errstate(all="ignore"):
            values = np.array(stored, dtype=np.float64, order="C")
            if self.rescaled:
                values *= self.slope
                values += self.intercept
            values /= self.full_range
        return values

    def numbers(self) -> Floats:
        """Return all values (*shape, C) in the picture's units, with NaN for what is missing."""
        values = self.in_units(self.values)
        if self.missing is not None:
            values[self.gaps(self.values)] = np.nan
        return values

    def like(self, numbers: Floats, geometry: Geometry | None = None) -> "Picture":
        """Store other `numbers` as this picture stores its own. This undoes `numbers()`."""
        stored = self.quantised((numbers * self.full_range - self.intercept) / self.slope)
        return replace(self, values=stored, geometry=geometry or self.geometry)

    def quantised(self, stored: Floats) -> NDArray[Any]:
        """Round stored values to this picture's type and range. NaN becomes a gap."""
        dtype, gaps = self.values.dtype.newbyteorder("="), np.isnan(stored)
        if dtype.kind == "b":
            return stored.astype(np.float32)
        if dtype.kind != "f":
            low, high = self.valid or (np.iinfo(dtype).min, np.iinfo(dtype).max)
            # The largest 64-bit integer would round up as a float.
            high = high if float(high) <= high else np.nextafter(float(high), 0)
            stored = np.clip(np.rint(np.nan_to_num(stored)), float(low), float(high))
        result = stored.astype(dtype)
        if self.missing is not None:
            result[gaps] = self.missing[0]
        return result

    def as_floats(self, least: DTypeLike = np.float32) -> "Picture":
        """Convert to floats that need no rescaling, with NaN for what is missing."""
        values = large_array(self.values.shape, np.result_type(self.values.dtype, least))
        for part in slabs(values):
            values[part] = replace(self, values=self.values[part]).numbers()
        missing = None if self.missing is None else (np.nan, np.nan)
        return replace(
            self,
            values=values,
            slope=1.0,
            intercept=0.0,
            full_range=1.0,
            valid=None,
            missing=missing,
        )

    def as_counts(self, least: DTypeLike = np.float32) -> "Picture":
        """Convert to floats that hold the values as other programs show them."""
        return replace(self, full_range=1.0).as_floats(least)

    def as_labels(self) -> "Picture":
        """Return the picture with values that are the labels' numbers."""
        if self.rescaled:
            return self.as_counts()
        return replace(self, full_range=1.0) if self.palette is None else self


def slabs(values: NDArray[Any]) -> Iterator[slice]:
    """Cut the first axis into pieces, so that no temporary array is as large as a picture."""
    step = max(_SLAB * len(values) // max(values.size, 1), 1)
    for start in range(0, len(values), step):
        yield slice(start, start + step)
        release(values)


def full_range(dtype: np.dtype[Any]) -> float:
    """Return the largest value of an unsigned type, and one for any other type."""
    return float(np.iinfo(dtype).max) if dtype.kind == "u" else 1.0


def within(limits: tuple[float, float], values: NDArray[Any]) -> tuple[float, float] | None:
    """Return the range that a file states, or None if its integers do not keep to it."""
    kept = values.dtype.kind in "iu" and all(
        limits[0] <= values[part].min() and values[part].max() <= limits[1]
        for part in slabs(values)
    )
    return limits if kept else None


def upright(picture: Picture, orientation: object) -> Picture:
    """Undo an EXIF or TIFF orientation of a picture whose last axes are rows and columns."""
    values, geometry = picture.values, picture.geometry
    if orientation in (5, 6, 7, 8):
        values = values.swapaxes(-3, -2)
        down, across = geometry.spacing[-2:]
        zoom = [*[1] * (len(geometry.axes) - 2), across / down, down / across, 1]
        geometry = geometry.through(np.diag(zoom))
    if orientation in (3, 4, 7, 8):
        values = values[..., ::-1, :, :]
    if orientation in (2, 3, 6, 7):
        values = values[..., ::-1, :]
    if orientation in range(2, 9):
        geometry = replace(geometry, itk="as it is stored, and not upright")
    return replace(picture, values=values, geometry=geometry)


def dimensions(shape: Iterable[float]) -> str:
    """Format a shape for a message."""
    return " × ".join(f"{side:.6g}" if isinstance(side, float) else str(side) for side in shape)
