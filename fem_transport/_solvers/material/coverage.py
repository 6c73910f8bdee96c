"""How much of the images the particles see. At a free boundary their mesh can slide off."""

import numpy as np

from fem_transport._arrays import Floats
from fem_transport._fem.domain.sampling import sample
from fem_transport._fem.domain.strip import Strip
from fem_transport._paths.motion import Motion
from fem_transport._solvers.material.levels import ParticleLevel

_MOST_POINTS = 200_000


def coverage(level: ParticleLevel, shifts: Floats) -> float:
    """Return the least share of an end's mass that the particles (P, K + 1, m, d) cover."""
    raster, mesh = level.raster, level.mesh
    if level.boundary != "free" and not (isinstance(mesh, Strip) and mesh.open_ends):
        return 1.0
    stride = (raster.cell_count // _MOST_POINTS) | 1
    cells = np.unravel_index(np.arange(0, raster.cell_count, stride), raster.cell_shape)
    points = (np.stack(cells, axis=-1) + 0.5) * raster.spacing
    paths = [Motion(mesh, each) for each in shifts]
    ends = [(paths[0], 0.0)] * (not level.kernel_spec.star) + [(path, 1.0) for path in paths]
    shares = [1.0]
    for image, (path, time) in zip(level.images, ends, strict=True):
        mass = abs(image[..., : level.kernel_spec.channels]).sum(axis=-1).ravel()
        if total := (weights := sample(raster, mass, points)).sum():
            particles = path.particles(points, time)
            shares.append(
                weights[((particles >= 0) & (particles <= mesh.extent)).all(1)].sum() / total
            )
    return float(np.min(shares))
