"""One level of the cascade: a problem, laid out on the ranks."""

from collections.abc import Iterator
from dataclasses import dataclass

from mpi4py import MPI

import numpy as np

from fem_transport._arrays import Floats
from fem_transport._model.parameters import Parameters
from fem_transport._model.problem import Problem
from fem_transport._parallel.layout import Layout, Share
from fem_transport._parallel.space import Space
from fem_transport._solvers.alternating.assembly import Assembler
from fem_transport._solvers.alternating.walls import Walls


@dataclass(frozen=True)
class State:
    """A rank's part of the unknowns."""

    images: Floats  # (share.unknowns, owned dofs, C)
    displacements: Floats  # (share.steps, owned dofs, d)


class Level:
    """All methods are collective."""

    def __init__(
        self, problem: Problem, parameters: Parameters, layout: Layout, space: Space
    ) -> None:
        self.problem, self.parameters, self.layout, self.space = problem, parameters, layout, space
        self.share = Share(layout, problem)
        self.assembler = Assembler(space, problem.channels, parameters)
        self.walls = Walls(space, parameters.boundary)
        self.given = {
            image: space.part(whole)
            for image in self.share.images
            if (whole := problem.given(image)) is not None
        }

    def empty_state(self) -> State:
        owned, share = self.space.owned, self.share
        return State(
            np.zeros((len(share.unknowns), owned, self.problem.channels)),
            np.zeros((len(share.steps), owned, self.space.domain.dimension)),
        )

    def images(self, state: State) -> dict[int, Floats]:
        """Every image that this group's steps touch."""
        return self.given | self.share.spread(state.images)

    def visit(
        self, images: dict[int, Floats], displacements: Floats
    ) -> Iterator[tuple[int, Floats]]:
        """Load this group's steps into the assembler in turn; yield each, and its displacement."""
        for step, u in zip(self.share.steps, displacements, strict=True):
            before, after = self.problem.images_of(step)
            self.assembler.set_images(images[before], images[after])
            self.assembler.set_displacement(u)
            yield step, u

    def step_energies(self, state: State) -> Floats:
        """The transport, source and viscous integrals of each of the problem's steps."""
        parts = np.zeros((self.problem.step_count, 3))
        for step, _ in self.visit(self.images(state), state.displacements):
            parts[step] = self.assembler.assemble("energy").scalars
        self.layout.time.Allreduce(MPI.IN_PLACE, parts)
        return parts

    def energy(self, state: State) -> float:
        return self.total(self.step_energies(state)[self.share.steps].sum(axis=1).tolist())

    def total(self, integrals: list[float]) -> float:
        """The problem's energy, from the integrals of each group's steps."""
        weighted = np.zeros(self.problem.step_count)
        weighted[self.share.steps] = np.multiply(
            [self.problem.weight(step) for step in self.share.steps], integrals
        )
        self.layout.time.Allreduce(MPI.IN_PLACE, weighted)
        return float(weighted.sum())

    def destroy(self) -> None:
        self.assembler.destroy()
