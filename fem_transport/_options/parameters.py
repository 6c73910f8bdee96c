"""The parameters of the model and of its solvers."""

from dataclasses import dataclass
from functools import partial

from fem_transport._errors import InputError, flag
from fem_transport._options.declaration import Declared, count, not_negative, option, real

MOST_STEPS = 4096


def _pixels(name: str, value: object) -> float:
    if (side := real(name, value)) < 1:
        raise InputError(f"{flag(name)} is in pixels, and must be at least 1, not {value!r}.")
    return side


@dataclass(frozen=True)
class Parameters(Declared):
    """Everything that decides a result, besides the images and the user's terms.

    The fields are keywords of `geodesic`, with what was left to the method filled in.

    >>> ft.geodesic(a, b, steps=2, method="benamou-brenier").parameters.boundary
    'slip'
    """

    steps: int = option(
        8, f"time steps, 1 to {MOST_STEPS}", partial(count, most=MOST_STEPS), metavar="K"
    )
    delta: float = option(0.1, "larger makes it cheaper to create and destroy mass", real)
    gamma: float = option(0.01, "larger makes motion more rigid", not_negative)
    lame_lambda: float = option(
        10.0, "resistance to compression; may be zero", not_negative, metavar="LAMBDA"
    )
    lame_mu: float = option(1.0, "resistance to shear", real, metavar="MU")
    boundary: str = option(
        "fixed",
        "how the edge of the picture may move",
        choices=("fixed", "slip", "free", "periodic"),
        automatic="fixed; slip for benamou-brenier",
    )
    model: str = option(
        "transport", "whether mass or intensity is carried", choices=("transport", "metamorphosis")
    )
    method: str = option("accelerated", "the solver")  # `_solvers` knows the choices
    allow_negative: bool = option(False, "let intensities be negative, in the inputs too")
    tol: float = option(
        2e-3,
        "the relative gain in energy at which a level stops",
        not_negative,
        automatic="by method and size",
    )
    max_sweeps: int = option(
        1000, "the most sweeps on a level", count, metavar="N", automatic="by method"
    )
    coarsest_steps: int = option(
        4,
        "the cascade in time halves the steps while this many remain",
        count,
        metavar="K",
        automatic="4; all steps for paper",
    )
    cell: float = option(
        4.0, "for material: the side of the moving mesh's cells, in pixels", _pixels, metavar="P"
    )
    bend: float = option(
        0.0,
        "for material: the length, in domain units, below which motion resists bending",
        not_negative,
        metavar="L",
    )

    source: str = option(
        "quadratic",
        "what it costs to create and destroy mass",
        choices=("quadratic", "fisher-rao", "l1"),
    )
    polish: str = option(
        "auto",
        "for accelerated: auto finishes along particles where that ends lower; off stays on the "
        "grid",
        choices=("auto", "off"),
    )

    @property
    def periodic(self) -> bool:
        """Whether the domain is a torus."""
        return self.boundary == "periodic"
