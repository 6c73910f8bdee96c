"""The term that draws given points together."""

import numpy as np
from petsc4py import PETSc

from fem_transport._arrays import Floats, Integers
from fem_transport._fem.domain import Grid
from fem_transport._fem.domain.sampling import sample, stencil
from fem_transport._paths.motion import Motion
from fem_transport._solvers.material.modes import Modes


class Landmarks:
    """Σ |Y_K(X) − Y_0(X) − (b − a)|², for the particle X with Y_0(X) + Y_K(X) = a + b.

    It is evaluated for one path, whose fields (modes, n, d) every rank holds whole.
    """

    def __init__(self, mesh: Grid, points: Floats, modes: Modes, fields: Floats) -> None:
        """`points` (2, m, d) are a and b."""
        travel = points[1] - points[0]
        if mesh.periodic:
            travel -= mesh.extent * np.round(travel / mesh.extent)
        first, last = modes.profiles[0, [0, -1]]
        apart, mean = np.tensordot([last - first, (first + last) / 2], fields, 1)
        particles = Motion(mesh, np.stack([mean, mean])).particles(points[0] + travel / 2, 0)
        self._stencil = at = stencil(mesh, particles)
        self._misses = sample(mesh, apart, particles) - travel
        # A shift of both ends brings another particle to the place.
        identity = np.eye(mesh.dimension)
        slide = at.gradients(apart) @ np.linalg.pinv(identity + at.gradients(mean))
        self._rates = np.multiply.outer(last - first, identity)[:, None] - np.multiply.outer(
            (first + last) / 2, slide
        )
        self._shape = fields.shape
        self.value = float(np.square(self._misses).sum())

    def gradient(self) -> Floats:
        gradient = np.zeros(self._shape)
        forces = np.einsum("pv,pi,mpij->pvmj", self._stencil.weights, self._misses, self._rates)
        np.add.at(gradient.swapaxes(0, 1), self._stencil.nodes, 2 * forces)
        return gradient

    def add_to(self, matrix: PETSc.Mat, dofs: Integers, mode: int, factor: float) -> None:
        """Add a mode's Gauss–Newton matrix. `dofs` are the global ones of all nodes."""
        rows = np.einsum("pv,pij->pivj", self._stencil.weights, self._rates[mode])
        blocks = np.einsum("pivj,piwk->pvjwk", rows, 2 * factor * rows).reshape(len(rows), -1)
        around = dofs[self._stencil.nodes]
        matrix.setValuesBlockedRCV(around, around, np.ascontiguousarray(blocks), True)
