"""Ranks as T groups in time, each holding the whole mesh, and which steps each group has."""

import math
from collections.abc import Callable, Iterable

from mpi4py import MPI

import numpy as np

from fem_transport._arrays import Floats
from fem_transport._errors import InputError, flag
from fem_transport._model.problem import Problem
from fem_transport._options.declaration import count

# What a pass costs on a partitioned mesh, against one on a mesh of a rank's own.
_COST_OF_SPACE = 1.15


def choose_time_groups(ranks: int, steps: int, asked: int | None) -> int:
    """The user's choice if it is possible, or else that in which the fullest group ends first."""
    if asked is not None:
        if ranks % count("time_groups", asked):
            raise InputError(
                f"{flag('time_groups', asked)} must divide the number of ranks, {ranks}."
            )
        return int(asked)
    return min(
        (groups for groups in range(ranks, 0, -1) if ranks % groups == 0),
        key=lambda groups: (
            math.ceil(steps / groups) * groups * (1 if groups == ranks else _COST_OF_SPACE)
        ),
    )


class RankLayout:
    """`space` joins the ranks of a group; `time` those with the same cells in different groups."""

    def __init__(self, comm: MPI.Comm, groups: int) -> None:
        self.groups = groups
        self.group, place = divmod(comm.rank, comm.size // groups)
        self.comm = comm.Dup()
        self.space = comm.Split(self.group, place)
        self.time = comm.Split(place, self.group)

    def group_of(self, step: int, step_count: int) -> int:
        """Consecutive steps go to one group. With more groups than steps, some get none."""
        return step * self.groups // step_count

    def trade(
        self, moves: Iterable[tuple[int, int, int]], held: Callable[[int], Floats], shape: tuple
    ) -> list[tuple[int, Floats]]:
        """Carry out moves (key, from group, to group), which all groups list in one order.

        Returns the keys and fields that arrive here.
        """
        arrived, requests = [], []
        for key, source, target in moves:
            if target == self.group:
                field = held(key) if source == target else np.empty(shape)
                arrived.append((key, field))
                if source != target:
                    requests.append(self.time.Irecv(field, source))
            elif source == self.group:
                requests.append(self.time.Isend(np.ascontiguousarray(held(key)), target))
        MPI.Request.Waitall(requests)
        return arrived

    def destroy(self) -> None:
        for comm in (self.time, self.space, self.comm):
            comm.Free()


class GroupShare:
    """This group's share of a problem. An image belongs to the first group that touches it.

    Attributes:
        steps: this group's steps.
        images: the images that they touch.
        unknowns: those of them that are free and belong here.
    """

    def __init__(self, layout: RankLayout, problem: Problem) -> None:
        self._layout, self._step_count = layout, problem.step_count
        everyone = range(problem.step_count)
        self.steps = [s for s in everyone if self.group_of_step(s) == layout.group]
        self.images = sorted({image for s in self.steps for image in problem.images_of(s)})
        free = [image for image in self.images if problem.given(image) is None]
        self.unknowns = [image for image in free if self.group_of_image(image) == layout.group]
        users = {(problem.images_of(s)[0], self.group_of_step(s)) for s in everyone}
        self._loans = [
            (image, owner, user)
            for image, user in sorted(users)
            if problem.given(image) is None
            and (owner := self.group_of_image(image)) != user
            and layout.group in (owner, user)
        ]

    def group_of_step(self, step: int) -> int:
        return self._layout.group_of(step, self._step_count)

    def group_of_image(self, image: int) -> int:
        return self.group_of_step(max(image - 1, 0))

    def spread(self, unknowns: Floats) -> dict[int, Floats]:
        """All the free images that this group touches, from its stacked unknowns. Collective."""
        images = dict(zip(self.unknowns, unknowns, strict=True))
        return images | dict(
            self._layout.trade(self._loans, images.__getitem__, unknowns.shape[1:])
        )

    def collect(self, parts: dict[int, Floats], unknowns: Floats) -> None:
        """The transpose of `spread`, into `unknowns`. Collective."""
        returns = [(image, user, owner) for image, owner, user in self._loans]
        for image, part in self._layout.trade(returns, parts.__getitem__, unknowns.shape[1:]):
            parts[image] += part
        for row, image in zip(unknowns, self.unknowns, strict=True):
            row[:] = parts[image]
