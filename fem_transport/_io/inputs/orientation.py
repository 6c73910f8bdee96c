"""Bring inputs that know their place in the world to one order and direction of axes."""

import itertools
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fem_transport._arrays import Floats
from fem_transport._io.picture import Picture


class Turn(NamedTuple):
    """Axis i of the solve is axis `order[i]` of the input, reversed if `flips[i]`."""

    order: tuple[int, ...]
    flips: tuple[bool, ...]

    def apply(self, values: Floats) -> Floats:
        """Turn values (*shape, C)."""
        turned = values.transpose(*self.order, len(self.order))
        return np.flip(turned, tuple(np.flatnonzero(self.flips)))

    def matrix(self, shape: tuple[int, ...]) -> Floats:
        """Return the homogeneous map from an input's indices to those after the turn."""
        matrix = np.eye(len(shape) + 1)[[*self.order, -1]]
        for axis in np.flatnonzero(self.flips):
            matrix[axis] *= -1
            matrix[axis, -1] = shape[self.order[axis]] - 1
        return matrix


def turns(pictures: list[Picture]) -> list[Turn]:
    """Turn each input towards RAS, or turn none if they are all stored alike."""
    dimension = len(pictures[0].shape)
    stay = Turn(tuple(range(dimension)), (False,) * dimension)
    affines = [picture.geometry.to_world for picture in pictures]
    found = [None if affine is None else towards_ras(affine, dimension) for affine in affines]
    if len(set(found) - {None}) < 2:
        return [stay] * len(pictures)
    return [turn or stay for turn in found]


def overhang(picture: Picture, turn: Turn, reference: Picture, reference_turn: Turn) -> Floats:
    """Measure how far (d, 2) the reference's sides reach beyond a picture's, in its voxels.

    The outermost of thick slices lie further in than those of thin slices through one region.
    The result is zero for volumes that do not show one region, and along sides of equal count.
    """
    none = np.zeros((len(picture.shape), 2))
    own, other = picture.geometry.to_world, reference.geometry.to_world
    if own is None or other is None or len(picture.shape) != 3:
        return none
    to_world = other @ np.linalg.inv(reference_turn.matrix(reference.shape))
    to_picture = turn.matrix(picture.shape) @ np.linalg.solve(own, to_world)
    cells = np.take(picture.shape, turn.order) - 1
    reference_cells = np.take(reference.shape, reference_turn.order) - 1
    sides, first = to_picture[:3, :3] * reference_cells, to_picture[:3, 3]
    ends = np.stack([-first, first + sides.diagonal() - cells], axis=1)
    if abs(sides - np.diag(sides.diagonal())).max() > 0.1 or abs(ends).max() > 0.99:
        return none
    differs = (cells != reference_cells) & (cells + ends.sum(axis=1) > 0.5)
    return np.where(differs[:, None] & (abs(ends) > 1e-3), ends, 0)


def towards_ras(to_world: Floats, dimension: int) -> Turn:
    """Find the turn after which the axes point most nearly right, anterior and superior."""
    directions = to_world[:3, :dimension] / np.linalg.norm(to_world[:3, :dimension], axis=0)
    axes = list(range(dimension))
    nearest = max(
        itertools.permutations(range(3), dimension),
        key=lambda world_axes: abs(directions[list(world_axes), axes]).sum(),
    )
    order = tuple(sorted(axes, key=nearest.__getitem__))
    return Turn(order, tuple(bool(directions[nearest[axis], axis] < 0) for axis in order))


def turned_like(picture: Picture, reference: Picture) -> Picture:
    """View a scan with its axes in the order and the directions of another's."""
    if len(picture.shape) != len(reference.shape):
        return picture
    own, wanted = turns([picture, reference])
    if own == wanted or picture.geometry.to_world is None or reference.geometry.to_world is None:
        return picture
    places = np.argsort(wanted.order)
    flips = np.not_equal(own.flips, wanted.flips)[places]
    turn = Turn(tuple(np.take(own.order, places)), tuple(flips))
    geometry = picture.geometry.through(np.linalg.inv(turn.matrix(picture.shape)))
    return replace(picture, values=turn.apply(picture.values), geometry=geometry)
