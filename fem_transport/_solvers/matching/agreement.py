"""How well the edges of two images agree along a displacement. This needs no MPI or PETSc."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from fem_transport._arrays import Floats
from fem_transport._fem.domain.sampling import sample
from fem_transport._fem.domain.scan import Scan

_NEARBY = 1.5  # An edge's strength is set against that within this many pixels.
_FAINT = 0.1  # An edge below this share of the mean power is not raised to full strength.
_WRONG = 5  # A wrong pose is off by this many pixels along each axis.


class Agreement(NamedTuple):
    """Measures that no solve minimises.

    Attributes:
        correlation: of the edges' directions, whichever side is bright. It is at most one.
        evidence: how far that exceeds the correlation in a wrong pose, times the root of the number
            of pixels with edges. So it counts in units of what chance gives.
        polarity: one if the shared edges have the same side bright, and minus one if all differ.
        overlap: the share of the pixels at which both images are visible.
    """

    correlation: float
    evidence: float
    polarity: float
    overlap: float


def agreement(scans: list[Scan], u: Floats) -> Agreement:
    """Compare two scans on one grid, half-way along a displacement (*any shape, d)."""
    grid, d = scans[0].grid, scans[0].grid.dimension
    pixels, mesh = grid.coordinates(), grid.with_cells(np.subtract(u.shape[:-1], 1))
    half = sample(mesh, u.reshape(mesh.node_count, -1), pixels) / 2
    sides = np.divide(grid.spacing, min(grid.spacing))

    def directions(scan: Scan, places: Floats) -> tuple[Floats, Floats]:
        """Return the slopes (d, *shape), of length one where they are not faint, and
        their weights.
        """
        weights = scan.weights(places).reshape(grid.shape)
        image = sample(grid, scan.nodal[:, 0], places).reshape(grid.shape)
        slopes = np.array(np.gradient(image, *sides)) * weights
        power = (slopes**2).sum(axis=0)
        usual = ndimage.gaussian_filter(power, _NEARBY / sides) + _FAINT * power.mean()
        return slopes / np.sqrt(usual + 1e-12), weights

    (a, own), (b, other) = map(directions, scans, (pixels - half, pixels + half))

    def alike(x: Floats, y: Floats, weights: Floats) -> float:
        """Return the product of the tensors x xᵀ and y yᵀ, without the parts that have no
        direction.
        """
        xy, xx, yy = (np.einsum("i...,i...", p, q) for p, q in ((x, y), (x, x), (y, y)))
        return float(np.vdot(weights, xy**2 - xx * yy / d))

    def compared(shift: Floats) -> tuple[float, float]:
        moved, weights = (np.roll(x, shift.tolist(), range(-d, 0)) for x in (b, other))
        weights = weights * own
        count = (alike(a, a, weights) * alike(moved, moved, weights) + 1e-12) ** 0.5
        return alike(a, moved, weights) / count, count

    correlation, count = compared(np.zeros(d, int))
    wrong = [compared(_WRONG * signs)[0] for signs in 1 - 2 * np.eye(d + 1, d, dtype=int)]
    products = ndimage.gaussian_filter((a * b).sum(axis=0), _NEARBY / sides)
    return Agreement(
        correlation=correlation,
        evidence=float((correlation - np.mean(wrong)) * count**0.5),
        polarity=float(np.vdot(products, abs(products)) / (np.vdot(products, products) + 1e-30)),
        overlap=float(np.mean(own * other)),
    )
