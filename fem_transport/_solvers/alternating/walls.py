"""Impose the boundary condition on displacements, by a projection at the nodes of the wall."""

import numpy as np

from fem_transport._arrays import Floats
from fem_transport._fem.domain.strip import Strip
from fem_transport._fem.parallel.space import Space


class Walls:
    """`fixed` projects to zero and `slip` along the wall. `free` and `periodic` have no walls."""

    def __init__(self, space: Space, boundary: str) -> None:
        self._space = space
        # A strip knows its own ends.
        boundary = "slip" if isinstance(space.domain, Strip) else boundary
        nodes = space.nodes if boundary in ("fixed", "slip") else space.nodes[:0]
        projectors = space.domain.walls(nodes)
        self._local = np.flatnonzero(np.einsum("nii->n", projectors) < space.domain.dimension - 0.5)
        self._projectors = projectors[self._local] * (boundary == "slip")
        owned = self._local < space.owned
        self._dofs, self._owned_projectors = self._local[owned], self._projectors[owned]
        self._slip = boundary == "slip"

    def project(self, u: Floats) -> Floats:
        """Make a field obey the condition, in place."""
        if self._slip:
            u[self._dofs] = np.einsum("nij,nj->ni", self._owned_projectors, u[self._dofs])
        else:
            u[self._dofs] = 0
        return u

    def constrain(self, matrices: Floats) -> None:
        """Cut the forbidden directions off from the others in cell matrices, in place."""
        dofmap, identity = self._space.dofmap, np.eye(self._space.domain.dimension)
        everywhere = np.tile(identity, (len(self._space.nodes), 1, 1))
        everywhere[self._local] = self._projectors
        cells = np.flatnonzero(np.isin(dofmap, self._local).any(axis=1))
        P, A = everywhere[dofmap[cells]], matrices[cells]
        stiffness = np.einsum("cvivi->cv", A)
        A = np.einsum("cvij,cvjwl->cviwl", P, np.einsum("cvjwk,cwkl->cvjwl", A, P))
        for vertex in range(dofmap.shape[1]):
            A[:, vertex, :, vertex] += stiffness[:, vertex, None, None] * (identity - P[:, vertex])
        matrices[cells] = A
