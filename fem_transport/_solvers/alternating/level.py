"""Lay one level of the cascade out on the ranks."""

from collections.abc import Iterator
from dataclasses import dataclass

from mpi4py import MPI

import numpy as np

from fem_transport._arrays import Floats
from fem_transport._fem.parallel.space import Space
from fem_transport._model.problem import Problem
from fem_transport._model.sources import Smoothing, smoothing_for
from fem_transport._model.step import TermWeights
from fem_transport._options.parameters import Parameters
from fem_transport._solvers.alternating.assembly import Assembler
from fem_transport._solvers.alternating.kernels.rule import QuadratureRule
from fem_transport._solvers.alternating.walls import Walls
from fem_transport._solvers.time_groups import GroupShare, RankLayout


@dataclass(frozen=True)
class State:
    """A state is a rank's part of the unknowns, with the rules that integrate their energy."""

    images: Floats  # (share.unknowns, owned dofs, C)
    displacements: Floats  # (share.steps, owned dofs, d)
    rules: tuple[QuadratureRule, ...] = ()  # Each step has one. Without them, no cell is cut.


class Level:
    """A level is a problem on one grid, divided over the ranks. All methods are collective."""

    def __init__(
        self,
        problem: Problem,
        parameters: Parameters,
        layout: RankLayout,
        space: Space,
        is_coarse: bool = False,
    ) -> None:
        self.problem, self.parameters, self.layout, self.space = problem, parameters, layout, space
        self.share = GroupShare(layout, problem)
        self.assembler = Assembler(space, problem, parameters)
        self._smoothing = smoothing_for(
            problem, parameters.source, "coarse grid" if is_coarse else "finest grid"
        )
        self.set_stage()
        self.walls = Walls(space, parameters.boundary)
        self.given = {
            image: space.part(whole)
            for image in self.share.images
            if (whole := problem.given(image)) is not None
        }

    def set_stage(self, source_factor: float = 1.0, viscous_factor: float = 1.0) -> None:
        """Add the barrier and the smoothing that a descent needs, and scale two of the terms."""
        problem, p = self.problem, self.parameters
        barrier = p.gamma * problem.traits.viscous_strength * (p.lame_mu + p.lame_lambda / 2)
        self.assembler.constants |= TermWeights(source_factor, viscous_factor, barrier)._asdict()
        self.assembler.constants |= self._smoothing._asdict()

    def set_true_energy(self) -> None:
        """Remove the barrier, the smoothing and the scaling again."""
        self.assembler.constants |= TermWeights()._asdict() | Smoothing()._asdict()

    def empty_state(self) -> State:
        owned, share = self.space.owned, self.share
        return State(
            np.zeros((len(share.unknowns), owned, self.problem.channels)),
            np.zeros((len(share.steps), owned, self.space.domain.dimension)),
        )

    def images(self, state: State) -> dict[int, Floats]:
        """Return every image that this group's steps touch."""
        return self.given | self.share.spread(state.images)

    def rules(self, state: State) -> tuple[QuadratureRule, ...]:
        return state.rules or (self.assembler.whole,) * len(self.share.steps)

    def visit(self, images: dict[int, Floats], state: State) -> Iterator[tuple[int, Floats]]:
        """Load this group's steps into the assembler in turn, and yield each with its u."""
        for step, u, rule in zip(
            self.share.steps, state.displacements, self.rules(state), strict=True
        ):
            before, after = self.problem.images_of(step)
            self.assembler.set_images(images[before], images[after])
            self.assembler.set_displacement(u)
            self.assembler.set_rule(rule)
            yield step, u

    def step_energies(self, state: State) -> Floats:
        """Return each term's integral in each of the problem's steps."""
        parts = np.zeros((self.problem.step_count, len(self.assembler.physics.terms)))
        for step, _ in self.visit(self.images(state), state):
            parts[step] = self.assembler.assemble("energy").scalars
        self.layout.time.Allreduce(MPI.IN_PLACE, parts)
        return parts

    def parts(self, state: State) -> dict[str, float]:
        """Return each term's integral by name, summed over the steps."""
        sums = self.step_energies(state).sum(axis=0).tolist()
        return dict(zip(self.assembler.physics.terms, sums, strict=True))

    def energy(self, state: State) -> float:
        return self.total(self.step_energies(state)[self.share.steps].sum(axis=1).tolist())

    def total(self, integrals: list[float]) -> float:
        """Return the problem's energy, from the integrals of each group's steps."""
        weighted = np.zeros(self.problem.step_count)
        weighted[self.share.steps] = np.multiply(
            [self.problem.weight(step) for step in self.share.steps], integrals
        )
        self.layout.time.Allreduce(MPI.IN_PLACE, weighted)
        return float(weighted.sum())

    def destroy(self) -> None:
        self.assembler.destroy()
