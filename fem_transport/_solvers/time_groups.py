"""Split the ranks into groups that each hold the whole mesh, and share out the time steps."""

import math
from collections.abc import Callable, Iterable

from mpi4py import MPI

import numpy as np

from fem_transport._arrays import Floats
from fem_transport._errors import InputError, flag
from fem_transport._model.problem import Problem
from fem_transport._options.declaration import count

# A pass over a partitioned mesh costs this many times as much as one over a rank's own mesh.
_COST_OF_SPACE = 1.15


def choose_time_groups(ranks: int, steps: int, asked: int | None) -> int:
    """Check the user's number of groups, or else choose the number that is fastest."""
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
    """This holds the communicators of the groups.

    `space` joins the ranks of one group. `time` joins the ranks that have the same cells in
    different groups.
    """

    def __init__(self, comm: MPI.Comm, groups: int) -> None:
        self.groups = groups
        self.group, place = divmod(comm.rank, comm.size // groups)
        self.comm = comm.Dup()
        self.space = comm.Split(self.group, place)
        self.time = comm.Split(place, self.group)

    def group_of(self, step: int, step_count: int) -> int:
        """Return a step's group. Neighbouring steps stay together, and spare groups get none."""
        return step * self.groups // step_count

    def trade(
        self, moves: Iterable[tuple[int, int, int]], held: Callable[[int], Floats], shape: tuple
    ) -> list[tuple[int, Floats]]:
        """Send fields between groups, and return the keys and fields that arrive here.

        Each move is (key, from group, to group), and all groups must list the moves in one order.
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
    """This is one group's share of a problem. An image belongs to the first group that uses it.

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
        self._shared_images = [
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
        """Return all unknown images that this group uses, given those it owns.

        This is collective.
        """
        images = dict(zip(self.unknowns, unknowns, strict=True))
        return images | dict(
            self._layout.trade(self._shared_images, images.__getitem__, unknowns.shape[1:])
        )

    def collect(self, parts: dict[int, Floats], unknowns: Floats) -> None:
        """Sum the groups' parts into `unknowns`. This is the transpose of `spread`."""
        returns = [(image, user, owner) for image, owner, user in self._shared_images]
        for image, part in self._layout.trade(returns, parts.__getitem__, unknowns.shape[1:]):
            parts[image] += part
        for row, image in zip(unknowns, self.unknowns, strict=True):
            row[:] = parts[image]
