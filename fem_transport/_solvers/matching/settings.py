"""The parameters with which real images are matched. docs/register.md says how they were found."""

from typing import NamedTuple

from fem_transport._domain import Grid
from fem_transport._model.matching_options import MatchingOptions
from fem_transport._model.parameters import Parameters


class Purpose(NamedTuple):
    """What the motion is for decides how closely it follows the images."""

    gamma: float
    bend: float  # in pixels
    stiffening: float  # of each level against the next finer one
    turns: bool  # whether the first search tries them


REGISTRATION = Purpose(0.005, 4.0, 1.4, True)
INTERPOLATION = Purpose(0.025, 6.0, 1.0, False)
Q = dict(out=0.2, cell=4, tol=3e-3, lam=1.0, search=1)


def parameters_for(raster: Grid, options: MatchingOptions, purpose: Purpose) -> Parameters:
    """The same for all images, but for the size of a pixel."""
    # Under transport a small δ keeps the cost of the distance moved out of the way.
    delta = 0.01 if options.model == "transport" else 1.0
    return Parameters(
        steps=2,
        delta=delta,
        gamma=purpose.gamma * options.stiffness / delta,
        lame_lambda=Q["lam"],
        boundary="free",
        model=options.model,
        method="material",
        allow_negative=options.model != "transport",
        tol=Q["tol"],
        max_sweeps=100,
        coarsest_steps=2,
        cell=Q["cell"],
        bend=purpose.bend * min(raster.spacing),
    )
