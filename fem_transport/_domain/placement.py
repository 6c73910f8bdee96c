"""Where an input picture lies in the domain of the solve."""

from dataclasses import dataclass

from fem_transport._arrays import Floats


@dataclass(frozen=True, eq=False)
class Placement:
    """Pixel indices are those of the array that `read_image` returns, in the order of its axes."""

    name: str  # the file's name, or "image 1" for an array
    shape: tuple[int, ...]  # without the colour axis
    to_domain: Floats | None  # homogeneous (d + 1, d + 1), from pixel indices; None if nodal values
    to_world: Floats | None = None  # (4, 4), from indices padded with zeros to RAS millimetres
    nifti: bool = False
