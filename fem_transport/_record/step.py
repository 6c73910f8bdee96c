"""One step's map, part of the way and backwards."""

from functools import cached_property

import numpy as np

from fem_transport._arrays import Floats
from fem_transport._record.sampling import Cells, in_chunks, sample

_TOLERANCE = 1e-10  # of the domain's size
_NEWTON_STEPS = 40
_RESTARTS = 24


class Step:
    """The maps x + s u(x) for fractions s from 0 to 1."""

    def __init__(self, cells: Cells, displacement: Floats) -> None:
        self._cells = cells
        self._domain = cells.domain
        self._u = displacement
        self._tolerance = _TOLERANCE * self._domain.extent.max()

    def forward(self, points: Floats, s: float) -> Floats:
        """Where the points are after the fraction s of the step."""
        return points + s * sample(self._domain, self._u, points) if s else points

    def backward(self, points: Floats, s: float) -> Floats:
        """Where the points of the fraction s set out."""
        if not s:
            return points
        found = in_chunks(lambda some: self._newton(some, some, s), points)
        origins, misses = found[:, :-1], found[:, -1]
        lost = misses > self._tolerance
        if lost.any():
            origins[lost] = self._search(points[lost], found[lost], s)
        return origins

    def growth(self, points: Floats, s: float) -> Floats:
        """The determinant of the map's derivative, made continuous by averaging at the nodes."""
        if not s:
            return np.ones(len(points))
        nodal = self._whole_growth if s == 1 else self._nodal_growth(s)
        # Half-way through a sharp turn, straight lines cross although neither end folds.
        nodal = np.maximum(nodal, np.minimum(self._whole_growth, 1) / 2)
        return sample(self._domain, nodal[:, None], points)[:, 0]

    @cached_property
    def _whole_growth(self) -> Floats:
        return np.maximum(self._nodal_growth(1), 1e-12)

    @cached_property
    def _gradients(self) -> Floats:
        return self._cells.gradients(self._u)

    def _nodal_growth(self, s: float) -> Floats:
        derivative = np.eye(self._domain.dimension) + s * self._gradients
        return self._cells.to_nodes(np.linalg.det(derivative))

    def _newton(self, targets: Floats, start: Floats, s: float) -> Floats:
        """Damped Newton for each point: its best origin, with the miss as a last column."""
        identity = np.eye(self._domain.dimension)
        best, trial = start.copy(), start.copy()
        miss = np.full(len(targets), np.inf)
        move = np.zeros_like(start)
        active = np.arange(len(targets))
        for _ in range(_NEWTON_STEPS):
            if not active.size:
                break
            stencil = self._domain.stencil(trial)
            residual = targets[active] - trial - s * stencil.values(self._u)
            size = np.linalg.norm(residual, axis=1)
            better = size < miss[active]
            moved = active[better]
            best[moved], miss[moved] = trial[better], size[better]
            derivative = identity + s * stencil.gradients(self._u)[better]
            derivative[np.linalg.det(derivative) < 1e-12] = identity
            move[moved] = np.linalg.solve(derivative, residual[better, :, None])[..., 0]
            move[active[~better]] /= 2
            active = active[miss[active] > self._tolerance]
            trial = best[active] + move[active]
        return np.column_stack([best, miss])

    def _search(self, targets: Floats, found: Floats, s: float) -> Floats:
        """Where Newton stalled at a kink, start again from the cells that land nearest."""
        from scipy.spatial import KDTree

        centres = self._cells.centres
        landed = self.forward(centres, s)
        period = self._domain.extent if self._domain.periodic else None
        # The second remainder maps a rounded-up period to zero.
        tree = KDTree(landed if period is None else landed % period % period, boxsize=period)
        _, nearest = tree.query(targets, range(1, min(_RESTARTS, len(centres)) + 1))
        for cells in nearest.T:
            lost = np.flatnonzero(found[:, -1] > self._tolerance)
            start = centres[cells[lost]]
            if period is not None:
                start += period * np.round((targets[lost] - landed[cells[lost]]) / period)
            again = self._newton(targets[lost], start, s)
            better = again[:, -1] < found[lost, -1]
            found[lost[better]] = again[better]
        return found[:, :-1]
