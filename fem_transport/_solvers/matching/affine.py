"""The turn, shift and stretch that lay one image best over another, found on small copies."""

import itertools

import numpy as np
from scipy import ndimage
from scipy.spatial.transform import Rotation

from fem_transport._arrays import Floats
from fem_transport._fem.domain.correlation import Correlator
from fem_transport._fem.domain.resampling import transfer
from fem_transport._fem.domain.sampling import sample
from fem_transport._fem.domain.scan import Scan, mapped
from fem_transport._solvers.matching.features import in_grey

_CELLS = {2: 31, 3: 19}  # of a small copy's longest side
_BIAS = 0.15  # of the longest side: brightness that varies more slowly is ignored
_LEAST_OVERLAP = 0.4  # of the smaller image
_FINALISTS = 3
_ITERATIONS = 12
_RESTRAINT = 0.02  # on stretch and shear, against the mismatch
_GAIN = 0.7  # a map is taken if it leaves less than this share of the mismatch


def search(moving: Scan, fixed: Scan, turns: bool) -> tuple[float, Floats]:
    """A mismatch, and the homogeneous map from `fixed`, whose grid is the domain, to its match.

    It is the identity unless another is clearly better. Without `turns` only shifts are tried.
    """
    d = fixed.grid.dimension
    side = fixed.grid.extent.max() / _CELLS[d]
    pair = _Pair(_small(moving, side), _small(fixed, side))
    shifted = [pair.best_shift(turn) for turn in (_turns(d) if turns else [np.eye(d)])]
    finalists = sorted(shifted, key=lambda found: found[0])[:_FINALISTS]
    still = np.eye(d + 1)
    best = pair.mismatch(still), still
    # The nearest fit has the first say: in a symmetric image, far ones are as good.
    nearest = pair.refined(still)
    others = min((pair.refined(start) for _, start in finalists), key=lambda found: found[0])
    if others[0] < _GAIN * min(nearest[0], best[0]):
        return others
    return nearest if nearest[0] < _GAIN * best[0] else best


def likeliest(placings: list[Scan], fixed: Scan) -> Scan:
    """Of several ways to lay an image on the domain, the one from which the search ends best."""
    if len(placings) == 1:
        return placings[0]
    return min(placings, key=lambda moving: search(in_grey(moving), in_grey(fixed), True)[0])


def landmark_map(points: Floats) -> Floats:
    """The rigid map that takes the second of two lists (2, m, d) nearest to the first."""
    first, second = points - (centres := points.mean(axis=1, keepdims=True))
    matrix = np.eye(points.shape[-1] + 1)
    # The small identity settles what too few points leave open.
    left, _, right = np.linalg.svd(first.T @ second + 1e-6 * matrix[:-1, :-1])
    left[:, -1] *= np.linalg.det(left @ right)
    matrix[:-1, :-1] = left @ right
    matrix[:-1, -1] = centres[0, 0] - matrix[:-1, :-1] @ centres[1, 0]
    return matrix


class _Pair:
    """A mismatch is one minus the correlation where the images overlap."""

    def __init__(self, moving: Scan, fixed: Scan) -> None:
        self._moving, self._grid = moving, fixed.grid
        self._points, self._values = fixed.grid.coordinates(), fixed.values.ravel()
        self._weights = fixed.weights(self._points)
        grey = moving.values[..., 0]
        slopes = np.stack([*np.gradient(grey, *moving.grid.spacing)], axis=-1)
        slopes = slopes @ np.linalg.inv(moving.to_domain[:-1, :-1])
        self._field = np.concatenate([moving.values, slopes], axis=-1).reshape(grey.size, -1)
        self._centre = mapped(moving.to_domain, moving.grid.extent / 2)
        cell = np.prod(moving.grid.spacing) * abs(np.linalg.det(moving.to_domain))
        own = moving.weights(moving.grid.coordinates()).sum() * cell / np.prod(self._grid.spacing)
        self._enough = _LEAST_OVERLAP * min(own, self._weights.sum())
        self._correlator = Correlator(self._grid, reach=1.6)
        self._spectra = self._moments(self._values, self._weights)

    def mismatch(self, matrix: Floats) -> float:
        return self._compare(matrix)[0]

    def best_shift(self, turn: Floats) -> tuple[float, Floats]:
        """After a turn that lays the two centres on each other. All shifts are tried at once."""
        matrix = np.eye(len(turn) + 1)
        matrix[:-1] = np.c_[turn, self._centre - turn @ self._grid.extent / 2]
        field, weights = self._sample(matrix)
        moments = self._moments(field[:, 0], weights)
        n, a, aa, b, bb, ab = self._correlator.products(
            self._spectra[[0, 0, 0, 1, 2, 1]], moments[[0, 1, 2, 0, 0, 1]]
        )
        spread = np.maximum((n * aa - a * a) * (n * bb - b * b), 0) ** 0.5
        mismatches = self._judged((n * ab - a * b) / (spread + 1e-6 * spread.max() + 1e-30), n)
        matrix[:-1, -1] += turn @ self._correlator.shift(mismatches.argmin())
        return float(mismatches.min()), matrix

    def refined(self, start: Floats) -> tuple[float, Floats]:
        """Gauss–Newton in the entries of the map, for as long as the mismatch falls."""
        d, matrix = self._grid.dimension, start
        best: tuple[float, Floats] = np.inf, start
        rows = np.c_[self._points - self._grid.extent / 2, np.ones(len(self._points))]
        strains = np.eye(d * (d + 1)).reshape(-1, d, d + 1)[..., :d]
        for _ in range(_ITERATIONS):
            linear = matrix[:-1, :-1]
            strain = (linear.T @ linear - np.eye(d)).ravel() / 2
            mismatch, residual, slopes = self._compare(matrix)
            cost = mismatch + _RESTRAINT / 2 * float(strain @ strain)
            if not cost < 0.998 * best[0] or mismatch > 1 or np.linalg.det(linear) < 0.2:
                return (cost, start) if matrix is start else best
            best = cost, matrix
            rates = (slopes[:, :, None] * rows[:, None]).reshape(len(rows), -1)
            stretch = linear.T @ strains
            stretch = (stretch + stretch.swapaxes(1, 2)).reshape(len(strains), -1) / 2
            normal = rates.T @ rates + _RESTRAINT * (stretch @ stretch.T + np.eye(len(strains)))
            force = rates.T @ residual + _RESTRAINT * stretch @ strain
            step = np.linalg.solve(normal, force).reshape(d, d + 1)
            step[:, -1] -= step[:, :-1] @ self._grid.extent / 2
            matrix = matrix - np.vstack([step, np.zeros(d + 1)])
        return best

    def _compare(self, matrix: Floats) -> tuple[float, Floats, Floats]:
        """The mismatch, and the residual (m,) and its slopes (m, d) for images of unit spread."""
        field, weights = self._sample(matrix)
        weights *= self._weights
        roots, total = np.sqrt(weights), weights.sum() + 1e-30
        a, b = (roots * (v - weights @ v / total) for v in (field[:, 0], self._values))
        size_a, size_b = (np.linalg.norm(v) + 1e-9 for v in (a, b))
        mismatch = float(self._judged(a @ b / (size_a * size_b), total))
        return mismatch, a / size_a - b / size_b, field[:, 1:] * (roots / size_a)[:, None]

    def _judged(self, correlation: Floats, overlap: Floats | float) -> Floats:
        """A small overlap agrees more easily by chance, and so counts for less."""
        whole = self._enough / _LEAST_OVERLAP
        share = np.minimum(overlap / whole, 1).clip(1e-9)
        return np.where(overlap >= self._enough, (1 - correlation + 0.01) / share, np.inf)

    def _sample(self, matrix: Floats) -> tuple[Floats, Floats]:
        places = self._moving.places(mapped(matrix, self._points))
        return sample(self._moving.grid, self._field, places), self._moving.weights(places)

    def _moments(self, values: Floats, weights: Floats) -> Floats:
        powers = np.array([weights, weights * values, weights * values**2])
        return self._correlator.spectra(powers.reshape(3, *self._grid.shape))


def _small(scan: Scan, side: float) -> Scan:
    """With pixels of about this side in the domain, and without slow changes of brightness."""
    stretch = np.linalg.norm(scan.to_domain[:-1, :-1], axis=0)
    cells = np.rint(scan.grid.extent * stretch / side).astype(int)
    grid = scan.grid.with_cells(cells.clip(1, scan.grid.cell_shape))
    visibility = np.ones(scan.grid.shape) if scan.visibility is None else scan.visibility
    blur = 0.7 * min(grid.spacing)
    layers = transfer(
        np.stack([scan.values[..., 0] * visibility, visibility], -1), scan.grid, grid, blur
    )
    widths = _BIAS * _CELLS[grid.dimension] * side / (stretch * grid.spacing)
    broad = ndimage.gaussian_filter(layers, [*widths, 0], mode="constant")
    near, far = (each[..., :1] / (each[..., 1:] + 1e-9) for each in (layers, broad))
    return Scan(
        grid, near - far, None if scan.visibility is None else layers[..., 1], scan.to_domain
    )


def _turns(dimension: int) -> Floats:
    """Close enough for Gauss–Newton to do the rest: to 90° in a plane, and about 45° in space."""
    if dimension == 2:
        angles = np.outer(np.arange(-90, 91, 10), [0, 0, 1])
    else:
        angles = np.vstack(
            [[*itertools.product((-22, 0, 22), repeat=3)], np.kron([[-44], [44]], np.eye(3))]
        )
    return Rotation.from_rotvec(angles, degrees=True).as_matrix()[:, :dimension, :dimension]
