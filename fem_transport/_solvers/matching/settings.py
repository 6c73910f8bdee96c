"""The parameters with which real images are matched. docs/register.md gives the reasons."""

from typing import NamedTuple

from fem_transport._fem.domain import Grid
from fem_transport._options.matching import MatchingOptions
from fem_transport._options.parameters import Parameters

OUTLIER = 0.16  # the difference in the features beyond which it counts for less
_NOISE = 1 / 60  # of an image's range: so much noise doubles the viscosity


class Purpose(NamedTuple):
    """What the motion is for decides how closely it follows the images. Pairs are for 2-D, 3-D."""

    gamma: tuple[float, float]
    bend: tuple[float, float]  # in pixels
    stiffening: float  # of each level against the next finer one
    turns: bool  # whether the first search tries them


REGISTRATION = Purpose((0.0025, 0.001), (4.0, 1.0), 2.0, True)
INTERPOLATION = Purpose((0.013, 0.005), (6.0, 3.0), 1.0, False)


def parameters_for(
    raster: Grid, noise: float, options: MatchingOptions, purpose: Purpose
) -> Parameters:
    """The same for all images, but for the size of a pixel and the noise."""
    # Under transport a small δ keeps the cost of the distance moved out of the way.
    delta = 0.01 if options.model == "transport" else 1.0
    gamma, bend = (each[raster.dimension - 2] for each in (purpose.gamma, purpose.bend))
    return Parameters(
        steps=2,
        delta=delta,
        gamma=gamma * (1 + noise / _NOISE) * options.stiffness / delta,
        lame_lambda=0.5,
        boundary="free",
        model=options.model,
        method="material",
        allow_negative=options.model != "transport",
        tol=3e-3,
        max_sweeps=100,
        coarsest_steps=2,
        cell=3,
        bend=bend * min(raster.spacing),
    )
