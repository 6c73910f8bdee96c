"""How the motion between two images is held together. docs/register.md gives the reasons."""

from typing import Any, NamedTuple

import numpy as np

from fem_transport._fem.domain import Grid

LAME_LAMBDA = 0.5  # This is small, because what a plane shows may grow and shrink.
TOLERANCE = 3e-3  # A level ends when a sweep gains less than this share of the energy.
_MOST_CELLS = {2: 250_000, 3: 70_000}  # A larger image gets larger cells.


class Law(NamedTuple):
    """The elasticity of a matching. Lengths are in the pixels of each level."""

    cell: float  # The finest mesh's cells have this side.
    gamma: float  # This is the stiffness at small strains.
    bend: float  # Below this length, bending costs more than straining.
    softening: (
        float  # The stiffness of a yielding mesh falls with this power of the squared strain.
    )
    yielding: float = 0.05  # The mesh yields beyond this strain.
    follows_edges: float = 0.0  # It yields sooner at an edge, by this power of the edge's strength.
    caution: float = 0.0  # It yields later if the match is poor, by this power of the mismatch.
    stiffening: float = 1.0  # Each coarser level is this many times as stiff.
    sweeps: int = 3  # A level has at most this many.
    spin: float = 0.3  # This is the cost of a local turn, where that of a shear is one.


def fitted(law: Law, raster: Grid, stiffness: float) -> Law:
    """Return the law with the user's stiffness, and with larger cells if there would be
    too many.
    """
    cell, pixels = law.cell, raster.extent / min(raster.spacing)
    while np.minimum(pixels / cell, raster.cell_shape).prod() > _MOST_CELLS[raster.dimension]:
        cell += 0.25
    return law._replace(cell=cell, gamma=law.gamma * stiffness)


def parameters_of(law: Law, raster: Grid) -> dict[str, Any]:
    """Return what a result records of the law, by the names of the fields of `Parameters`."""
    return {
        "method": "matching",
        "model": "features",
        "steps": 2,
        "delta": 1.0,  # The features' mismatch has no weight of its own.
        "gamma": law.gamma,
        "lame_lambda": LAME_LAMBDA,
        "boundary": "free",
        "allow_negative": True,
        "tol": TOLERANCE,
        "max_sweeps": law.sweeps,
        "coarsest_steps": 2,
        "cell": law.cell,
        "bend": law.bend * min(raster.spacing),
    }
