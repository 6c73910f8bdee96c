"""Two scans, made alike and laid over each other. Nothing here needs MPI or PETSc."""

from typing import NamedTuple

import numpy as np

from fem_transport._arrays import Floats
from fem_transport._fem.domain import Grid
from fem_transport._fem.domain.scan import Scan, mapped, value_range
from fem_transport._fem.domain.spline import Spline
from fem_transport._solvers.matching.affine import landmark_map, search
from fem_transport._solvers.matching.features import in_grey, noise_of
from fem_transport._solvers.material.levels import filled

_MOST_MASS = 4  # times the top of the images' range: a hot pixel would crush its cell


class Ends(NamedTuple):
    """What is matched. The moving image has been resampled by the affine map `start`."""

    raster: Grid
    layers: tuple[Floats, ...]  # each (*shape, 1), or (*shape, 2) with the pixels' weights
    start: Floats
    noise: float  # of the noisier, as a share of its range


def aligned(moving: Scan, fixed: Scan, landmarks: Floats | None, model: str, turns: bool) -> Ends:
    """The grid of `fixed` is the domain. Without `turns`, the first search tries only shifts."""
    raster, scans = fixed.grid, [_completed(moving), _completed(fixed)]
    greys = [in_grey(scan) for scan in scans]
    noise = max(noise_of(grey.values[..., 0]) for grey in greys)
    start = search(greys[0], greys[1], turns)[1] if landmarks is None else landmark_map(landmarks)
    first, last = (grey.values for grey in greys)
    if model == "transport":
        masses = [scan.values.mean(axis=-1, keepdims=True).clip(0) for scan in scans]
        scale = max(value_range(mass)[1] for mass in masses)
        first, last = (np.minimum(mass / scale, _MOST_MASS) for mass in masses)
        first *= np.linalg.det(start)
    visibility = [moving.visibility, fixed.visibility]
    if moving.grid != raster or not np.allclose(start, moving.to_domain):
        places = moving.places(mapped(start, raster.coordinates()))
        first = Spline(moving.grid, first.reshape(-1, 1))(places).reshape(last.shape)
        visibility[0] = moving.weights(places)
    if visibility[0] is None and visibility[1] is None:
        return Ends(raster, (first, last), start, noise)
    weights = (np.ones(last.shape) if w is None else w.reshape(last.shape) for w in visibility)
    layers = (np.concatenate(each, -1) for each in zip((first, last), weights, strict=True))
    return Ends(raster, tuple(layers), start, noise)


def _completed(scan: Scan) -> Scan:
    if scan.visibility is None:
        return scan
    return scan._replace(values=filled(scan.values, scan.visibility)[..., :-1])
