"""Where an input picture lies in the domain of the solve."""

from dataclasses import dataclass

from fem_transport._arrays import Floats
from fem_transport._io.geometry import SPACE, Geometry


@dataclass(frozen=True, eq=False)
class Placement:
    """Pixel indices are those of the array that `read_image` returns, in the order of its axes."""

    name: str  # the file's name, or "image 1" for an array
    shape: tuple[int, ...]  # without the colour axis
    to_domain: Floats | None  # homogeneous (d + 1, d + 1), from pixel indices; None if nodal values
    to_world: Floats | None = None  # (4, 4), from indices padded with zeros to RAS millimetres
    nifti: bool = False
    stated: Geometry | None = None  # older result folders have only `to_world`

    @property
    def geometry(self) -> Geometry:
        """Where the input lies in the world."""
        if self.stated is not None:
            return self.stated
        plain = Geometry.of_array(len(self.shape))
        if self.to_world is None:
            return plain
        axes = SPACE[: len(self.shape)] if self.nifti else plain.axes
        return Geometry(axes, self.to_world, measured=True, oriented=True, unit="mm")
