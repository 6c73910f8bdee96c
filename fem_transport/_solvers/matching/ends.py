"""Two scans, made alike and laid over each other. Nothing here needs MPI or PETSc."""

from typing import NamedTuple

import numpy as np

from fem_transport._arrays import Floats
from fem_transport._fem.domain import Grid
from fem_transport._fem.domain.sampling import sample
from fem_transport._fem.domain.scan import Scan, covered_up, fill_in, mapped, value_range
from fem_transport._fem.domain.spline import Spline
from fem_transport._fem.threads import in_threads
from fem_transport._solvers.matching.colours import in_main_colours, noise_of
from fem_transport._solvers.matching.padding import without_padding
from fem_transport._solvers.matching.pose import landmark_map, search

_MOST_MASS = 4  # Masses are cut off at this multiple of the range, or a hot pixel crushes its cell.


class Ends(NamedTuple):
    """What is matched: two scans on one raster. The first was resampled by the map `start`.

    Attributes:
        noise: the noise of the noisier image, as a share of its range.
        blank: whether each image has the same value wherever it is visible.
        most_overlap: the share of the raster that the smaller image could cover.
    """

    first: Scan
    last: Scan
    start: Floats
    noise: float
    blank: tuple[bool, ...]
    most_overlap: float

    @property
    def raster(self) -> Grid:
        return self.last.grid


def prepared(moving: Scan, fixed: Scan, raster: Grid, carries_mass: bool) -> tuple[Scan, Scan]:
    """Both scans without padding, no finer than they need be, and with their gaps filled.

    `raster` is the grid of `fixed`, or a coarser one over the same box.
    """
    scans = [moving, fixed] if carries_mass else without_padding(moving, fixed)
    # The moving image keeps enough detail for a zoom, unless it is too large for that.
    side = min(raster.spacing) / (2 if raster.shape == fixed.grid.shape else 1)
    grids = moving.grid_with_pixels(side), raster
    first, last = in_threads(lambda n: _completed(scans[n].reduced(grids[n])), (0, 1))
    return first, last


def likeliest(placings: list[Scan], fixed: Scan) -> Scan:
    """Of several ways to lay one image on the domain, the one from which the search ends best."""
    if len(placings) == 1:
        return placings[0]
    first, last = map(_grey, in_main_colours(placings[0], fixed))
    return max(
        placings,
        key=lambda each: search(first._replace(to_domain=each.to_domain), last, True).evidence,
    )


def aligned(
    moving: Scan, fixed: Scan, landmarks: Floats | None, carries_mass: bool, turns: bool
) -> Ends:
    """Lay two `prepared` scans over each other. Without `turns`, only shifts are searched."""
    first, last = scans = in_main_colours(moving, fixed)
    noise = max(noise_of(scan.values[..., 0]) for scan in scans)
    blank = tuple(not np.ptp(scan.values[..., 0]) for scan in scans)
    if landmarks is None:
        start = search(_grey(first), _grey(last), turns).matrix
    else:
        start = landmark_map(landmarks)
    if carries_mass:
        masses = [scan.values.mean(axis=-1, keepdims=True).clip(0) for scan in (moving, fixed)]
        scale = max(value_range(mass)[1] for mass in masses)
        masses = [np.minimum(mass / scale, _MOST_MASS) for mass in masses]
        first = first._replace(values=masses[0] * np.linalg.det(start))
        last = last._replace(values=masses[1])
    sizes = (
        scan.grid.extent.prod() * (1 if scan.visibility is None else scan.visibility.mean())
        for scan in scans
    )
    zoom = abs(np.linalg.det(first.to_domain) / np.linalg.det(start))
    most = min(next(sizes) * zoom, next(sizes)) / last.grid.extent.prod()
    return Ends(_resampled(first, last.grid, start), last, start, noise, blank, float(most))


def _grey(scan: Scan) -> Scan:
    return scan._replace(values=scan.values[..., :1])


def _completed(scan: Scan) -> Scan:
    if scan.visibility is None:
        return scan
    return scan._replace(values=covered_up(scan.values, scan.visibility <= 0.1))


def _resampled(scan: Scan, raster: Grid, start: Floats) -> Scan:
    """Return what the scan shows at the places to which `start` takes the raster's pixels."""
    if scan.grid == raster and np.allclose(start, scan.to_domain):
        return scan
    side = min(raster.spacing) * abs(np.linalg.det(start)) ** (1 / raster.dimension)
    if min(scan.stretches * scan.grid.spacing) < side / 1.5:
        scan = scan.reduced(scan.grid_with_pixels(side))
    nodal = np.ascontiguousarray(scan.nodal, float)
    # In a volume the solver's own look-ups are linear, and a cubic one would cost more than they.
    spline = Spline(scan.grid, nodal) if raster.dimension == 2 else None

    def layers_at(points: Floats) -> Floats:
        places = scan.places(mapped(start, points))
        values = spline(places) if spline else sample(scan.grid, nodal, places)
        return np.c_[values, scan.weights(places)]

    layers = np.empty((*raster.shape, nodal.shape[1] + 1), scan.values.dtype)
    fill_in(layers.reshape(raster.node_count, -1), raster, layers_at)
    return Scan(raster, layers[..., :-1], layers[..., -1], np.eye(len(start)))
