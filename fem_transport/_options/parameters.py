"""Declare the parameters of the model and of its solvers."""

from dataclasses import dataclass
from functools import partial

from fem_transport._errors import InputError, flag
from fem_transport._options.declaration import OptionGroup, count, not_negative, option, real

MOST_STEPS = 4096


def _pixels(name: str, value: object) -> float:
    if (side := real(name, value)) < 1:
        raise InputError(f"{flag(name)} is in pixels, and must be at least 1, not {value!r}.")
    return side


@dataclass(frozen=True)
class Parameters(OptionGroup):
    """The parameters decide a result, together with the images and the user's terms.

    Each field is a keyword of `geodesic`. Where the user gave none, it holds the method's choice.

    >>> ft.geodesic(a, b, steps=2, method="benamou-brenier").parameters.boundary
    'slip'
    """

    steps: int = option(
        8,
        f"the number of time steps, from 1 to {MOST_STEPS}",
        partial(count, most=MOST_STEPS),
        metavar="K",
    )
    delta: float = option(
        0.1,
        "a larger value makes it cheaper to create and destroy mass",
        real,
        automatic="0.1, scaled to a mesh's size",
    )
    gamma: float = option(
        0.01,
        "a larger value makes the motion more rigid",
        not_negative,
        automatic="0.01, scaled to a mesh's size",
    )
    lame_lambda: float = option(
        10.0, "the resistance to compression, which may be zero", not_negative, metavar="LAMBDA"
    )
    lame_mu: float = option(1.0, "the resistance to shear", real, metavar="MU")
    boundary: str = option(
        "fixed",
        "how the edge of the picture may move",
        choices=("fixed", "slip", "free", "periodic"),
        automatic="fixed; slip for benamou-brenier",
    )
    model: str = option(
        "transport",
        "transport moves mass, so compression brightens; metamorphosis moves intensities",
        choices=("transport", "metamorphosis"),
    )
    method: str = option("accelerated", "the way to find the path")  # `_solvers` lists the choices.
    allow_negative: bool = option(False, "let intensities be negative, in the inputs too")
    tol: float = option(
        2e-3,
        "stop on each grid when the energy falls by less than this fraction",
        not_negative,
        automatic="chosen by method and size",
    )
    max_sweeps: int = option(
        1000,
        "stop on each grid after this many iterations",
        count,
        metavar="N",
        automatic="chosen by method",
    )
    coarsest_steps: int = option(
        4,
        "begin with fewer time steps, halving them as long as at least this many remain",
        count,
        metavar="K",
        automatic="4; all steps for paper",
    )
    cell: float = option(
        4.0, "for material: the side of the moving mesh's cells, in pixels", _pixels, metavar="P"
    )
    bend: float = option(
        0.0,
        "along particles: the length, in domain units, below which motion resists bending",
        not_negative,
        metavar="L",
    )

    source: str = option(
        "quadratic",
        "how creating and destroying mass is charged",
        choices=("quadratic", "fisher-rao", "l1"),
    )
    polish: str = option(
        "auto",
        "for accelerated: auto finishes the path along particles if that lowers its energy; off "
        "stays on the pixel grid",
        choices=("auto", "off"),
    )

    @property
    def periodic(self) -> bool:
        """Whether the domain is a torus."""
        return self.boundary == "periodic"
