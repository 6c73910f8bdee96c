"""Describe where an input picture lies in the domain of the solve."""

from dataclasses import dataclass

from fem_transport._arrays import Floats
from fem_transport._io.geometry import SPACE, Geometry


@dataclass(frozen=True, eq=False)
class Placement:
    """This says where an input lies. Pixel indices are those of `read_image`'s array."""

    name: str  # An array is called "image 1", for example.
    shape: tuple[int, ...]  # The colour axis is left out.
    # This homogeneous map takes pixel indices to the domain. Nodal values have none.
    to_domain: Floats | None
    to_world: Floats | None = None  # This is `Geometry.to_world`.
    nifti: bool = False
    stated: Geometry | None = None  # Older result folders have only `to_world`.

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
