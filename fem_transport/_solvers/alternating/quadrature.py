"""Refine the quadrature rule during a solve, because a minimiser exploits any fixed rule.

The source term sees the later image only where the quadrature points land. Where a step stretches a
cell, mass can hide between them, and at sharp edges a part of the source can too. All functions are
collective.
"""

from dataclasses import replace
from typing import NamedTuple

from mpi4py import MPI

import numpy as np

from fem_transport._arrays import Floats, Integers
from fem_transport._solvers import settings
from fem_transport._solvers.alternating.kernels.loop import FOLDED
from fem_transport._solvers.alternating.kernels.rule import QuadratureRule
from fem_transport._solvers.alternating.level import Level, State
from fem_transport._solvers.alternating.refine import make_admissible

_LEFT = 0.4  # The cells that are not refined may keep this share of the tolerated error.
# A thorough check spends `_BUDGET` pieces for each cell, and counts at least `_FEW_CELLS` cells.
_BUDGET, _FEW_CELLS = 16, 2000


class QuadratureCheck(NamedTuple):
    """This compares a state's rule with a finer one.

    The first three have an entry for each path.
    """

    energies: Floats  # These are the energies by the finer rule.
    sizes: Floats  # The errors are measured against these.
    errors: Floats  # The state's rule falls short by these shares.
    by_cell: list[Floats]  # This is each cell's part in the error, for this group's steps.


def refined_for_stretch(level: Level, state: State, most: int | None = None) -> State:
    """Cut up the cells that are stretched, or that may fold between their quadrature points."""
    assembler, comm = level.assembler, level.space.comm
    most = most or settings.MOST_PIECES[level.space.domain.dimension]
    rules, displacements = list(level.rules(state)), state.displacements
    for index, (_, u) in enumerate(level.visit(level.images(state), state)):
        examined = rules[index]
        while True:
            survey, pieces = assembler.survey(examined), rules[index].pieces
            if comm.allreduce(not (abs(survey.energy) < FOLDED).all(), MPI.LOR):
                displacements = displacements.copy()
                assembler.set_rule(rules[index])
                make_admissible(level, u := displacements[index])
                assembler.set_displacement(u)
                survey = assembler.survey(rules[index])
            cut = ((survey.reach > settings.REACH) | (survey.doubt > 0)) & (pieces < most)
            if not comm.allreduce(bool(cut.any()), MPI.LOR):
                break
            rules[index], examined = (
                QuadratureRule(pieces * (1 + cut)),
                QuadratureRule(2 * pieces * cut),
            )
    return _changed(level, state, replace(state, displacements=displacements, rules=tuple(rules)))


def check_quadrature(level: Level, state: State, thorough: bool = True) -> QuadratureCheck:
    """Integrate every cell again, on pieces of half the size, or smaller ones if `thorough`."""
    problem, by_cell = level.problem, []
    sums = np.zeros((3, len(problem.ends)))
    steps = level.visit(level.images(state), state)
    for (step, _), rule in zip(steps, level.rules(state), strict=True):
        excess = level.assembler.linearise() * (level.space.comm.rank == 0)
        coarse, fine = (
            level.assembler.survey(r).energy for r in (rule, QuadratureRule(2 * rule.pieces))
        )
        if thorough:
            pieces = _pieces_by_energy(level, abs(coarse) + abs(fine))
            pieces *= pieces > 2 * rule.pieces
            fine = np.where(pieces, level.assembler.survey(QuadratureRule(pieces)).energy, fine)
        by_cell.append(fine - coarse)
        sums[:, step // problem.steps] += (
            fine.sum() - excess,
            abs(fine).sum() - excess,
            by_cell[-1].sum(),
        )
    level.layout.comm.Allreduce(MPI.IN_PLACE, sums)
    energies, sizes, errors = problem.steps * sums
    # A path that costs next to nothing is measured against the others, or against rounding.
    sizes += (
        1e-4 * sizes @ problem.weights + 1e-24 * problem.peak**2 / level.parameters.delta + 1e-300
    )
    for step, differences in zip(level.share.steps, by_cell, strict=True):
        differences *= problem.steps / sizes[step // problem.steps]
    return QuadratureCheck(energies, sizes, errors / sizes, by_cell)


def refined_for_errors(
    level: Level, state: State, audit: QuadratureCheck, tolerated: float
) -> State:
    """If the rule's error is too large, cut up the cells that contribute most to it."""
    failed = abs(audit.errors) > tolerated
    if not failed.any():
        return state
    paths = [step // level.problem.steps for step in level.share.steps]
    # Errors of the other sign only hide some of these.
    shares = [np.sign(audit.errors[p]) * e for p, e in zip(paths, audit.by_cell, strict=True)]
    bounds = np.r_[-np.inf, np.geomspace(1e-10, 1, 101), np.inf]
    below = np.zeros((len(failed), len(bounds) - 1))
    for path, share in zip(paths, shares, strict=True):
        below[path] += np.histogram(share, bounds, weights=share.clip(-1, 1))[0].cumsum()
    level.layout.comm.Allreduce(MPI.IN_PLACE, below)
    left = np.maximum((below < _LEFT * tolerated).sum(axis=1), 1)
    thresholds = np.where(failed, bounds[left], np.inf)
    most = settings.MOST_PIECES[level.space.domain.dimension]
    rules = []
    for path, share, rule in zip(paths, shares, level.rules(state), strict=True):
        cut = (share >= thresholds[path]) & (rule.pieces < most)
        rules.append(QuadratureRule(rule.pieces * (1 + cut)) if cut.any() else rule)
    finer = _changed(level, state, replace(state, rules=tuple(rules)))
    return state if finer is state else refined_for_stretch(level, finer)


def _pieces_by_energy(level: Level, energies: Floats) -> Integers:
    """Give each cell of a step a number of pieces that grows with its share of the energy.

    A shift by a small part of a pixel puts a kink next to a cell's edge, which two coarse rules
    miss alike. That matters where a few cells at sharp edges hold the energy.
    """
    domain = level.space.domain
    shares = energies / (level.space.comm.allreduce(float(energies.sum())) + 1e-300)
    along = (shares * _BUDGET * max(domain.cell_count, _FEW_CELLS)) ** (1 / domain.dimension)
    return 2 ** np.log2(along.clip(1, settings.MOST_PIECES[domain.dimension])).astype(int)


def _changed(level: Level, old: State, new: State) -> State:
    """Return `old` itself, unless `new` differs from it on some rank."""
    same = new.displacements is old.displacements and tuple(level.rules(old)) == new.rules
    return old if level.layout.comm.allreduce(same, MPI.LAND) else new
