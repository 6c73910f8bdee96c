"""Lower the energy on one level: a quasi-Newton SNES, with a light preconditioner."""

import itertools
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from petsc4py import PETSc

from fem_transport._arrays import Floats
from fem_transport._solvers.hierarchy import Hierarchy, MultilevelJacobi, block_inverses
from fem_transport._solvers.matching.energy import MatchingEnergy
from fem_transport._solvers.matching.settings import LAME_LAMBDA
from fem_transport._solvers.petsc_tools import DEFORMATION, FailureWatch, PetscOwner, failure_of
from fem_transport._solvers.quasi_newton import QuasiNewton

_ITERATIONS = 12  # After a sweep of this many, the energy adapts to the displacement.
_DAMPING = 0.02  # This share of a block's trace is added to its diagonal.
_OVERLAP = 2  # The grids' corrections overlap, so their sum is too long by about this factor.
_INERTIA = 1e-3  # This share of γ resists a translation where the images are blank.


@contextmanager
def descent_of(energy: MatchingEnergy, hierarchy: Hierarchy) -> Iterator[QuasiNewton]:
    """Provide the solver of a level, whose SNES has the prefix `deformation_`. Collective."""
    watch = FailureWatch(DEFORMATION, "The solve for the positions")
    chosen = any(name.startswith(("ksp_", "pc_")) for name in PETSc.Options(DEFORMATION).getAll())
    system = _AssembledSystem(energy, watch) if chosen else _AllGrids(energy, hierarchy)
    shape = 1, *energy.free.shape
    with (
        system,
        QuasiNewton(energy, system, shape, watch, energy.space.comm, _ITERATIONS) as solver,
    ):
        yield solver


class _AllGrids(PetscOwner):
    """Multilevel Jacobi, with a block for each node."""

    def __init__(self, energy: MatchingEnergy, hierarchy: Hierarchy) -> None:
        super().__init__()
        self._energy, self._jacobi = energy, self.own(MultilevelJacobi(hierarchy, energy.box.mesh))

    def refresh(self, *_: object) -> None:
        """Take up what the energy's `adapt` has found."""
        energy, box, d = self._energy, self._energy.box, self._energy.box.mesh.dimension
        stiffness = box.add_up(box.over_nodes(energy.stiffness)[None]) * np.prod(box.mesh.spacing)
        # A shape function's square has (2/3)^d of its integral.
        finest = np.hstack([stiffness, (2 / 3) ** d * energy.curvature.reshape(-1, d * d)])
        self._inverses = []
        for grid, rows in zip(self._jacobi.grids, self._jacobi.restricted(finest), strict=True):
            rates, spin = np.array(grid.spacing) ** -2, energy.law.spin
            strain = (1 + spin) * rates.sum() + (1 + LAME_LAMBDA - spin) * rates
            bend = energy.bend**2 * (4 * rates.sum() ** 2 + 2 * rates @ rates)
            blocks = rows[:, 1:].T.reshape(d, d, -1).copy()
            diagonal = np.einsum("iin->in", blocks)
            lumping = 1 if rows is finest else (2 / 3) ** (d - 1)
            diagonal += (
                _DAMPING * diagonal.sum(axis=0) + (2 * lumping * (strain + bend) * rows[:, :1]).T
            )
            self._inverses.append(block_inverses(_OVERLAP * blocks))

    def apply(self, gradient: Floats, step: Floats) -> None:
        """Both arrays are flat."""
        self._jacobi.apply(self._inverses, gradient, step)


class _AssembledSystem(PetscOwner):
    """A Gauss–Newton matrix without the couplings across axes, for users who choose a KSP or PC."""

    def __init__(self, energy: MatchingEnergy, watch: FailureWatch) -> None:
        super().__init__()
        self._energy, self._watch, space = energy, watch, energy.space
        self._own_dofs = space.global_dofs[: space.owned, None]
        self._dofs = energy.box.fetch(self._own_dofs.astype(float))[0].astype(int)
        sizes, d = ((energy.free.size, None),) * 2, energy.free.shape[1]
        self._matrix = self.own(PETSc.Mat().createAIJ(sizes, d, comm=space.comm))
        self._ksp = self.own(PETSc.KSP().create(space.comm))
        self._ksp.setOptionsPrefix(DEFORMATION)
        self._ksp.setType("preonly")
        self._ksp.setFromOptions()
        self._right = self.own(PETSc.Vec().createMPI(sizes[0], comm=space.comm))
        self._solution = self.own(self._right.duplicate())

    def refresh(self, *_: object) -> None:
        energy, box, d = self._energy, self._energy.box, self._energy.free.shape[1]
        volume, components = np.prod(box.mesh.spacing), np.arange(d)
        blocks = energy.curvature + _INERTIA * energy.law.gamma * volume * np.eye(d)
        own = d * self._own_dofs + components
        entries = [(own[:, :, None], own[:, None], blocks)]
        for stride, side, bends in zip(box.strides, box.mesh.spacing, box.bends, strict=True):
            edges = box.over_nodes(energy.stiffness)
            rises = 1.5 * (edges + np.roll(edges, -stride)) * (edges * np.roll(edges, -stride) > 0)
            for weights, stencil in (
                (rises / side**2, {0: -1, 1: 1}),
                (2 * d * bends * energy.stiffness * energy.bend**2 / side**4, {-1: 1, 0: -2, 1: 1}),
            ):
                nodes = np.flatnonzero(weights)[:, None]
                dofs = {k: d * self._dofs[nodes + k * stride] + components for k in stencil}
                entries += [
                    (dofs[k], dofs[m], volume * stencil[k] * stencil[m] * weights[nodes])
                    for k, m in itertools.product(stencil, repeat=2)
                ]
        parts = zip(*(np.broadcast_arrays(*entry) for entry in entries), strict=True)
        rows, columns, values = (np.concatenate(part, axis=None) for part in parts)
        self._matrix.setPreallocationCOO(rows.astype(PETSc.IntType), columns.astype(PETSc.IntType))
        self._matrix.setValuesCOO(values)
        self._matrix.setOption(PETSc.Mat.Option.SPD, True)
        self._ksp.setOperators(self._matrix)

    def apply(self, gradient: Floats, step: Floats) -> None:
        self._right.array_w[:] = gradient
        step[:] = 0
        with self._watch:
            self._ksp.solve(self._right, self._solution)
            self._watch.cause = self._watch.cause or failure_of(self._ksp)
            if self._watch.cause is None:
                step[:] = self._solution.array_r
