"""The term that draws given points together."""

import numpy as np

from fem_transport._arrays import Floats
from fem_transport._fem.domain import Grid
from fem_transport._fem.domain.sampling import sample, stencil
from fem_transport._fem.parallel.collective import on_root
from fem_transport._fem.parallel.space import Space, multiply
from fem_transport._paths.motion import Motion


class Landmarks:
    """Σ |Y_K(X) − Y_0(X) − (b − a)|², for the particle X with Y_0(X) + Y_K(X) = a + b.

    Rank 0 finds those particles, from the two ends' shifts. All methods are collective.
    """

    def __init__(self, space: Space, points: Floats, first: Floats, last: Floats) -> None:
        """`points` (2, m, d) are a and b, and `first` and `last` are the shifts of the ends."""
        ends = space.gather(np.hstack([last - first, (first + last) / 2]))
        self._space = space
        found = on_root(space.comm, lambda: _misses(space.domain, points, ends))
        self._particles, self._misses, self._slides = found
        self.value = float(np.square(self._misses).sum())

    def gradient(self) -> Floats:
        """Return the derivatives (2, owned dofs, d) by the shifts of the two ends."""
        together = np.einsum("pi,pij->pj", self._misses, self._slides)
        forces = self._spread(
            np.hstack([-2 * self._misses - together, 2 * self._misses - together])
        )
        return np.array(np.hsplit(forces, 2))

    def stiffness(self) -> Floats:
        """Return the curvature (owned dofs, 1) against a motion of the ends apart, lumped."""
        return self._spread(np.full((len(self._misses), 1), 2.0))

    def _spread(self, values: Floats) -> Floats:
        own = slice(None if self._space.comm.rank == 0 else 0)
        matrix = self._space.interpolation(self._particles[own], values.shape[1])
        nodal = multiply(matrix, values[own], transpose=True)
        matrix.destroy()
        return nodal


def _misses(mesh: object, points: Floats, ends: Floats | None) -> tuple[Floats, Floats, Floats]:
    """Return the particles, by how much they miss, and how a shift of both ends changes that."""
    assert isinstance(mesh, Grid) and ends is not None
    (apart, mean), travel = np.hsplit(ends, 2), points[1] - points[0]
    if mesh.periodic:
        travel -= mesh.extent * np.round(travel / mesh.extent)
    particles = Motion(mesh, np.stack([mean, mean])).particles(points[0] + travel / 2, 0)
    at = stencil(mesh, particles)
    # A shift of both ends brings another particle to the place.
    slides = at.gradients(apart) @ np.linalg.pinv(np.eye(mesh.dimension) + at.gradients(mean))
    return particles, sample(mesh, apart, particles) - travel, slides
