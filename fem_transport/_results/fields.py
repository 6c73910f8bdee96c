"""A result's arrays on the nodes: held, or drawn from its particles when they are asked for."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fem_transport._arrays import Floats
from fem_transport._fem.domain import Domain, Grid
from fem_transport._options.parameters import Parameters
from fem_transport._paths.masses import Costs
from fem_transport._paths.particles import ParticlePath


class Fields(NamedTuple):
    """P paths of K steps with C channels on n nodes in d dimensions, in the inputs' units."""

    images: Floats  # (P, K + 1, n, C)
    motion: Floats  # (P, K, n, d)
    sources: Floats  # (P, K, n, C)

    def path(self, index: int) -> "Fields":
        return Fields(*(array[index : index + 1] for array in self))


@dataclass(frozen=True, eq=False)
class ParticlePaths:
    """The paths that particles carry. `stored` holds their fields if a file had them."""

    paths: tuple[ParticlePath, ...]
    stored: Fields | None = None

    @classmethod
    def of(
        cls,
        mesh: Grid,
        shifts: Floats,
        domain: Domain,
        ends: Floats,
        parameters: Parameters,
        scale: float,
        rates: Floats | None,
        stored: Fields | None = None,
    ) -> "ParticlePaths":
        """Make the paths from the mesh's shifts (P, K + 1, m, d) and `ends` (P, 2, n, C)."""
        assert isinstance(domain, Grid)
        costs = Costs.of(parameters, scale)
        paths = (
            ParticlePath(mesh, u, domain, ends[p], costs, None if rates is None else rates[p])
            for p, u in enumerate(shifts)
        )
        return cls(tuple(paths), stored)

    @cached_property
    def fields(self) -> Fields:
        if self.stored is not None:
            return self.stored
        paths, steps, (_, *nodal) = len(self.paths), self.paths[0].steps, self.paths[0].ends.shape
        shapes = (
            (steps + 1, *nodal),
            (steps, nodal[0], self.paths[0].mesh.dimension),
            (steps, *nodal),
        )
        fields = Fields(*(np.empty((paths, *shape)) for shape in shapes))
        for path, *arrays in zip(self.paths, *fields, strict=True):
            path.draw(*arrays)
        return fields

    @property
    def at_hand(self) -> Fields | None:
        """The fields, if they have been stored or drawn."""
        return vars(self).get("fields", self.stored)

    @property
    def positions(self) -> Floats:
        """The positions (P, K + 1, *mesh, d) of the mesh's nodes."""
        mesh = self.paths[0].mesh
        positions = mesh.coordinates() + np.stack([path.shifts for path in self.paths])
        return positions.reshape(*positions.shape[:2], *mesh.shape, mesh.dimension)

    def path(self, index: int) -> "ParticlePaths":
        fields = self.at_hand
        return ParticlePaths(self.paths[index : index + 1], fields and fields.path(index))
