"""A result's arrays on the nodes: held, or drawn from its particles when they are asked for."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fem_transport._arrays import Floats
from fem_transport._fem.crew import ALONE, Crew
from fem_transport._fem.domain import Domain, Grid
from fem_transport._options.parameters import Parameters
from fem_transport._paths.masses import Costs
from fem_transport._paths.particles import ParticlePath


class Field(NamedTuple):
    """One nodal array (n, W) of a path. Its `name` is that of its array in `Fields`."""

    name: str
    path: int
    k: int
    values: Floats


class Fields(NamedTuple):
    """P paths of K steps with C channels on n nodes in d dimensions, in the inputs' units."""

    images: Floats  # (P, K + 1, n, C)
    motion: Floats  # (P, K, n, d)
    sources: Floats  # (P, K, n, C)

    def path(self, index: int) -> "Fields":
        return Fields(*(array[index : index + 1] for array in self))

    def one_by_one(self, crew: Crew = ALONE) -> Iterator[Field]:
        """Yield the fields path by path, and within a path in the order of time."""
        for path, images in enumerate(self.images):
            yield Field("images", path, 0, images[0])
            for k, image in enumerate(images[1:]):
                yield Field("motion", path, k, self.motion[path, k])
                yield Field("sources", path, k, self.sources[path, k])
                yield Field("images", path, k + 1, image)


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
        ends: Sequence[Sequence[Floats]],
        parameters: Parameters,
        scale: float,
        rates: Floats | None,
        stored: Fields | None = None,
    ) -> "ParticlePaths":
        """Make the paths from the mesh's shifts (P, K + 1, m, d) and each one's two `ends`."""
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
        paths, steps, nodal = len(self.paths), self.paths[0].steps, self.paths[0].ends[0].shape
        shapes = (
            (steps + 1, *nodal),
            (steps, nodal[0], self.paths[0].mesh.dimension),
            (steps, *nodal),
        )
        fields = Fields(*(np.empty((paths, *shape)) for shape in shapes))
        for name, path, k, values in self.one_by_one():
            getattr(fields, name)[path, k] = values
        return fields

    def one_by_one(self, crew: Crew = ALONE) -> Iterator[Field]:
        """Yield what `Fields.one_by_one` does, and keep none of it.

        The first member of the crew gets the fields, and all must run through them.
        """
        if crew is ALONE and self.at_hand is not None:
            yield from self.at_hand.one_by_one()
            return
        for index, given in enumerate(self.paths):
            path = given.drawn_by(crew)
            yield Field("images", index, 0, path.ends[0])
            for k, parts in enumerate(path.draw(range(path.steps))):
                # The others go on to the next step as soon as they have sent all three.
                image, motion, source = map(crew.whole, parts)
                if k:
                    yield Field("images", index, k, image)
                yield Field("motion", index, k, motion)
                yield Field("sources", index, k, source)
            yield Field("images", index, path.steps, path.ends[1])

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
