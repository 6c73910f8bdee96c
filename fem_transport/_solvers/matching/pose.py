"""The turn, zoom, shift and stretch that lay one image best over another, found on thumbnails.

Two cues are compared: the detail in the brightness, whose sign may be reversed, and the detail in
the strength of edges. A pose is judged by its evidence, which is the logarithm of how much likelier
the thumbnails are if they show the same than if they are unrelated. It grows with their
correlation and with the area of structure that they share.
"""

import functools
import itertools
from typing import NamedTuple

import numpy as np
from scipy import ndimage
from scipy.spatial.transform import Rotation

from fem_transport._arrays import Floats
from fem_transport._fem.domain import Grid
from fem_transport._fem.domain.cell import corners
from fem_transport._fem.domain.correlation import Correlator
from fem_transport._fem.domain.resampling import transfer
from fem_transport._fem.domain.sampling import sample
from fem_transport._fem.domain.scan import Scan, mapped
from fem_transport._fem.threads import in_threads

# The smaller image has this many pixels in its tiny, its coarse and its fine thumbnail.
_PIXELS = {2: (16**2, 28**2, 56**2), 3: (10**3, 16**3, 26**3)}
_LARGEST = 12  # The larger image's thumbnail has at most this many times as many pixels.
_DETAIL = 2.5  # What varies more slowly than over this many pixels of a thumbnail is ignored.
_FAINT = 0.1  # Detail below this share of the mean is not raised to full strength.
_LEAST_OVERLAP = 0.25  # This share of the smaller image must lie in the other.
_FINALISTS = 8, 3  # So many poses are refined on the coarse and on the fine thumbnails.
_PROMISING = 0.3  # A pose is refined if it has this share of the most evidence so far.
_ITERATIONS = 10
_MOST_STRETCH = 1.4  # Refining may stretch a pose by this factor along any direction.
_ZOOMS = [2 ** (n / 3) for n in (-3, -2, -1, 1, 2, 3)]
# From these correlations on, no zooms and no turns are tried. A round outline correlates well in
# any turn, so the second is higher.
_SURE_OF_ZOOM, _SURE_OF_TURN = 0.55, 0.95
_CHANCE = {2: 130, 3: 400}  # Unrelated images rarely reach this evidence.
_ADVANTAGE = 1.4  # A pose replaces a plainer one if it has this many times its evidence.

# If a pose that is far from the best has this share of its evidence, both may bend a little.
_FAR, _CLOSE_CALL = 0.15, 0.5
_NEIGHBOURHOOD, _REACH = 3.0, {2: 2, 3: 1}  # A patch of this width may shift by this many pixels.
_ADVANTAGE_IF_BENT = 1.05


class Pose(NamedTuple):
    """A homogeneous map from the fixed image, whose grid is the domain, to its match."""

    matrix: Floats
    evidence: float
    correlation: float  # This is that of the cue which agrees better.
    zoom: float = 1.0  # The thumbnails were made for this zoom.


def search(moving: Scan, fixed: Scan, turns: bool) -> Pose:
    """Return the identity, unless another pose is clearly better. Both scans have one channel.

    Without `turns`, only shifts are tried before the refinement.
    """
    d = fixed.grid.dimension
    side = _side(moving, fixed, 1.0, _PIXELS[d][-1]) / 2
    moving, fixed = in_threads(lambda scan: _with_edges(scan, side), (moving, fixed))
    tiny, coarse, fine = (
        functools.cache(functools.partial(_Thumbnails, moving, fixed, pixels))
        for pixels in _PIXELS[d]
    )

    best = rival = fine(1.0).judged(np.eye(d + 1))
    finalists = [best]

    def consider(poses: list[Pose]) -> None:
        """Refine the promising ones. `rival` is the best so far, even if it was not taken."""
        nonlocal best, rival
        known = coarse(rival.zoom).judged(rival.matrix).evidence
        poses = _strongest(poses, _FINALISTS[0], known)
        # A detour over the tiny thumbnails reaches further, but it loses fine textures.
        poses += [tiny(pose.zoom).refined(pose) for pose in poses[: _FINALISTS[1]]]
        poses = _strongest([coarse(p.zoom).refined(p) for p in poses], _FINALISTS[1], known)
        finalists.extend(poses := [fine(pose.zoom).refined(pose) for pose in poses])
        for pose in _strongest(poses, 1, 0):
            if pose.evidence > max(_ADVANTAGE * rival.evidence, _CHANCE[d]):
                best = pose
            rival = max(rival, pose, key=lambda each: each.evidence)

    consider([coarse(1.0).judged(best.matrix)])
    shifted = [each(1.0).best_shift(np.eye(d)) for each in (coarse, fine)]
    consider([pose for pose in shifted if not _is_near(pose, rival)])
    for zooms, sure in ([1.0], _SURE_OF_TURN), (_ZOOMS, _SURE_OF_ZOOM):
        if turns and (rival.correlation < sure or rival.evidence < _CHANCE[d]):
            tried = [coarse(zoom).best_shift(turn) for zoom in zooms for turn in _turns(d, zoom)]
            consider([pose for pose in tried if not _is_near(pose, rival)])

    # An oval fits itself after a half turn too, and a slight bend hides that the inside does not.
    least = max(_CLOSE_CALL * best.evidence, _CHANCE[d])
    others = [p for p in finalists if p.evidence > least and _distance(p, best, fixed) > _FAR]
    if not others:
        return best
    others = _strongest(others, _FINALISTS[1], 0)
    evidence = [fine(pose.zoom).evidence_if_bent(pose.matrix) for pose in (best, *others)]
    evidence[0] *= _ADVANTAGE_IF_BENT
    return [best, *others][np.argmax(evidence)]


def landmark_map(points: Floats) -> Floats:
    """Return the rigid map that takes the second of two lists (2, m, d) nearest to the first."""
    first, second = points - (centres := points.mean(axis=1, keepdims=True))
    matrix = np.eye(points.shape[-1] + 1)
    # The small identity settles what too few points leave open.
    left, _, right = np.linalg.svd(first.T @ second + 1e-6 * matrix[:-1, :-1])
    left[:, -1] *= np.linalg.det(left @ right)
    matrix[:-1, :-1] = left @ right
    matrix[:-1, -1] = centres[0, 0] - matrix[:-1, :-1] @ centres[1, 0]
    return matrix


class _Thumbnails:
    """The cues of both images, at sizes that agree if the moving one is `zoom` times as large."""

    def __init__(self, moving: Scan, fixed: Scan, pixels: int, zoom: float) -> None:
        side, d = _side(moving, fixed, zoom, pixels), fixed.grid.dimension
        moving, fixed = _details(moving, side * zoom), _details(fixed, side)
        self._moving, self._grid, self._zoom = moving, fixed.grid, zoom
        self._points, self._fixed = fixed.grid.coordinates(), fixed.nodal
        smaller = min(_volume(moving) / zoom**d, _volume(fixed))
        self._enough = _LEAST_OVERLAP * smaller / np.prod(self._grid.spacing)
        rises = np.gradient(moving.values[..., :2], *moving.grid.spacing, axis=range(d))
        slopes = np.stack([*rises], axis=-1) @ np.linalg.inv(moving.to_domain[:-1, :-1])
        self._field = np.hstack([moving.nodal, slopes.reshape(moving.grid.node_count, -1)])
        self._correlators: dict[tuple[int, ...], tuple[Correlator, Floats]] = {}

    def best_shift(self, turn: Floats) -> Pose:
        """Return the best pose with this turn and the thumbnails' zoom.

        All shifts are tried at once.
        """
        moving, grid, d = self._moving, self._grid, self._grid.dimension
        matrix = np.eye(d + 1)
        matrix[:-1, :-1] = self._zoom * turn
        # The moving image is drawn on a canvas that holds it whole, with the fixed one's pixels.
        extent = abs(np.linalg.solve(matrix, moving.to_domain)[:-1, :-1]) @ moving.grid.extent
        shape = 4 * np.ceil((extent / grid.spacing + 1) / 4).astype(int)
        canvas = Grid(tuple(shape.tolist()), grid.spacing, periodic=False)
        centre = mapped(moving.to_domain, moving.grid.extent / 2)
        matrix[:-1, -1] = centre - matrix[:-1, :-1] @ canvas.extent / 2
        drawn = self._sample(moving.nodal, matrix, canvas.coordinates())
        if canvas.shape not in self._correlators:
            size = np.maximum(shape, grid.shape) + np.minimum(shape, grid.shape) * 2 // 3
            correlator = Correlator(Grid(tuple(size.tolist()), grid.spacing, False), reach=1)
            spectra = correlator.spectra(_moments(self._fixed, grid))[[0, 1, 2, 3, 3]]
            self._correlators[canvas.shape] = correlator, spectra
        correlator, spectra = self._correlators[canvas.shape]
        detail, edges, own, other, overlap = correlator.products(
            spectra, correlator.spectra(_moments(drawn, canvas))[[0, 1, 3, 2, 3]]
        )
        area = np.sqrt((own * other).clip(0)) + 1
        evidence = _evidence(detail / area, edges / area, area) * (overlap >= self._enough)
        shift = correlator.shift(evidence.argmax(), (canvas.extent - grid.extent) / 2)
        matrix[:-1, -1] += matrix[:-1, :-1] @ shift
        return Pose(matrix, float(evidence.max()), 0.0, self._zoom)

    def judged(self, matrix: Floats) -> Pose:
        return self._compare(matrix)[0]

    def evidence_if_bent(self, matrix: Floats) -> float:
        """Return the evidence for a pose if each neighbourhood may take the small shift that suits
        it.
        """
        shape, d = self._grid.shape, self._grid.dimension
        moving = self._sample(self._moving.nodal, matrix, self._points)
        a, b = ((x[:, :2] * x[:, 2:]).T.reshape(2, *shape) for x in (moving, self._fixed))

        def around(values: Floats) -> Floats:
            return ndimage.gaussian_filter(values, _NEIGHBOURHOOD, truncate=2, axes=range(-d, 0))

        aa, bb, most = around(a * a), around(b * b), np.zeros(shape)
        for shift in itertools.product(range(-_REACH[d], _REACH[d] + 1), repeat=d):
            moved, squares = (np.roll(x, shift, range(-d, 0)) for x in (a, aa))
            sizes = np.sqrt(squares * bb)
            detail, edges = around(moved * b) / (sizes + _FAINT**2)
            most = np.maximum(most, around(_evidence(detail, edges, sizes.mean(axis=0))))
        return float(most.sum())

    def refined(self, start: Pose) -> Pose:
        """Take Gauss–Newton steps in the entries of the map, for as long as the evidence grows."""
        d, middle = self._grid.dimension, self._grid.extent / 2
        rows = np.c_[self._points - middle, np.ones(len(self._points))]
        best, metric, force = self._compare(start.matrix)
        for _ in range(_ITERATIONS):
            squares = (rows[:, :, None] * rows[:, None]).reshape(len(rows), -1)
            normal = (metric.reshape(len(rows), -1).T @ squares).reshape(d, d, d + 1, d + 1)
            normal = normal.swapaxes(1, 2).reshape(d * (d + 1), -1)
            normal += (1e-5 * np.trace(normal) + 1e-12) * np.eye(len(normal))
            step = np.linalg.solve(normal, (force.T @ rows).ravel()).reshape(d, d + 1)
            step[:, -1] -= step[:, :-1] @ middle
            # The slopes of imperfect images overstate the curvature, so the step is lengthened.
            matrix = best.matrix - 1.5 * np.vstack([step, np.zeros(d + 1)])
            stretches = np.linalg.svd(matrix[:-1, :-1] / self._zoom, compute_uv=False)
            if max(stretches[0], 1 / stretches[-1]) > _MOST_STRETCH:
                break
            pose, metric, force = self._compare(matrix)
            if pose.evidence <= 1.003 * best.evidence:
                return max(best, pose, key=lambda each: each.evidence)
            best = pose
        return best

    def _compare(self, matrix: Floats) -> tuple[Pose, Floats, Floats]:
        """Also gives the curvature (m, d, d) and the slope (m, d) of the misfit at each point."""
        field, fixed = self._sample(self._field, matrix, self._points), self._fixed
        weights = field[:, 2] * fixed[:, 2]
        a, b, slopes = field[:, :2], fixed[:, :2], field[:, 3:].reshape(len(field), 2, -1)
        aa, bb, ab = (weights @ (x * y) + 1e-9 for x, y in ((a, a), (b, b), (a, b)))
        correlations = ab / np.sqrt((aa + 1) * (bb + 1))
        correlations[1] = max(correlations[1], 0)
        area = np.sqrt(aa.mean() * bb.mean()) * (weights.sum() >= self._enough)
        evidence = float(_evidence(correlations[0], correlations[1], area))
        pose = Pose(matrix, evidence, float(abs(correlations).max()), self._zoom)
        cue_weights = weights[:, None] * correlations**2 / (1.05 - correlations**2)
        residuals = a - b * np.sign(ab) * np.sqrt(aa / bb)
        weighted = slopes * cue_weights[..., None]
        return pose, weighted.swapaxes(1, 2) @ slopes, np.einsum("mci,mc->mi", weighted, residuals)

    def _sample(self, field: Floats, matrix: Floats, points: Floats) -> Floats:
        """Return a nodal field of the moving image. Its third channel is the visibility."""
        places = self._moving.places(mapped(matrix, points))
        values = sample(self._moving.grid, field, places)
        values[:, 2] *= self._moving.weights(places)
        return values


def _strongest(poses: list[Pose], count: int, known: float) -> list[Pose]:
    """Keep at most `count` poses that differ, and are not far weaker than the evidence `known`."""
    kept: list[Pose] = []
    least = _PROMISING * max([known, *(pose.evidence for pose in poses)])
    for pose in sorted(poses, key=lambda pose: -pose.evidence):
        if pose.evidence >= least and not any(_is_near(pose, other) for other in kept):
            kept.append(pose)
    return kept[:count]


def _is_near(pose: Pose, other: Pose) -> bool:
    return bool(abs(pose.matrix - other.matrix).max() < 0.03)


def _distance(pose: Pose, other: Pose, fixed: Scan) -> float:
    """Give how far the two poses place a corner of the fixed image apart, at most."""
    points = corners(fixed.grid.dimension) * fixed.grid.extent
    return float(np.linalg.norm(mapped(pose.matrix - other.matrix, points), axis=1).max())


def _evidence(detail: Floats, edges: Floats, area: Floats) -> Floats:
    """Turn the two cues' correlations into evidence. It stays finite for a perfect match."""
    unexplained = (1 - 0.95 * (x * x).clip(0, 1) for x in (detail, edges.clip(0)))
    return -area / 2 * np.log(next(unexplained) * next(unexplained))


def _moments(cues: Floats, grid: Grid) -> Floats:
    """Return the two cues, their mean square and one, each times the visibility: (4, *shape)."""
    detail, edges, visibility = cues.T
    moments = np.array([detail, edges, (detail**2 + edges**2) / 2, np.ones_like(edges)])
    return (moments * visibility).astype(np.float32).reshape(4, *grid.shape)


def _volume(scan: Scan) -> float:
    """Give the volume of the visible part in the domain. The last channel is the visibility."""
    whole = scan.grid.extent.prod() * abs(np.linalg.det(scan.to_domain))
    return float(whole * scan.values[..., -1].mean())


def _side(moving: Scan, fixed: Scan, zoom: float, pixels: int) -> float:
    """Give a pixel's side in the fixed image's thumbnail. It is not finer than the images' own."""
    d, volumes, finest = fixed.grid.dimension, [], []
    for scan, factor in (moving, zoom), (fixed, 1):
        stretch = abs(np.linalg.det(scan.to_domain)) ** (1 / d) / factor
        volumes.append(scan.grid.extent.prod() * stretch**d)
        finest.append(min(scan.grid.spacing) * stretch)
    return max((max(min(volumes), max(volumes) / _LARGEST) / pixels) ** (1 / d), *finest)


def _with_edges(scan: Scan, side: float) -> Scan:
    """Return a reduced copy whose channels are the brightness, the strength of edges and
    visibility.
    """
    grid = scan.grid_with_pixels(side)
    small = scan.reduced(grid)
    grey = small.values[..., 0]
    edges = sum(slope**2 for slope in np.gradient(grey, *grid.spacing)) ** 0.25
    visibility = np.ones(grid.shape) if small.visibility is None else small.visibility
    return Scan(grid, np.stack([grey, edges, visibility], axis=-1), None, scan.to_domain)


def _details(scan: Scan, side: float) -> Scan:
    """Return a thumbnail of such a copy, in which each cue has the same strength wherever it
    varies.
    """
    grid, visibility = scan.grid_with_pixels(side), scan.values[..., 2:]
    layers = np.concatenate([scan.values[..., :2] * visibility, visibility], axis=-1)
    layers = transfer(layers, scan.grid, grid, 0.7 * side / scan.stretches.mean())
    visibility, widths = layers[..., 2:], _DETAIL * side / (scan.stretches * grid.spacing)

    def blurred(values: Floats) -> Floats:
        return ndimage.gaussian_filter(values, [*widths, 0], mode="constant", truncate=3)

    cover, cues = blurred(visibility) + 1e-9, layers[..., :2] / (visibility + 1e-9)
    # The second pass removes what a slope of the brightness leaves at the borders.
    for _ in range(2):
        cues = cues - blurred(cues * visibility) / cover
    power = blurred(cues**2 * visibility) / cover
    mean = (power * visibility).reshape(-1, 2).sum(axis=0) / (visibility.sum() + 1e-9)
    cues /= np.sqrt(power + _FAINT**2 * mean + 1e-12)
    return Scan(grid, np.concatenate([cues, visibility], axis=-1), None, scan.to_domain)


def _turns(dimension: int, zoom: float) -> Floats:
    """List turns that lie close enough together for Gauss–Newton to do the rest.

    A plane gets every turn. A volume gets turns to about 45°, and those only without a zoom.
    """
    if dimension == 2:
        angles = np.outer(np.arange(0, 360, 12), [0, 0, 1])
    elif zoom == 1:
        small = itertools.product((-22, 0, 22), repeat=3)
        angles = np.vstack([*small, np.kron([[-44], [44]], np.eye(3))])
    else:
        angles = np.zeros((1, 3), int)
    return Rotation.from_rotvec(angles, degrees=True).as_matrix()[:, :dimension, :dimension]
