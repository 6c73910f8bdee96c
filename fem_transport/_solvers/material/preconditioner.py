"""Approximate the inverse of a path's Gauss–Newton matrix, one mode at a time."""

import functools

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from fem_transport._arrays import Floats
from fem_transport._fem.domain import Grid
from fem_transport._fem.domain.cell import corners
from fem_transport._fem.domain.sampling import stencil
from fem_transport._fem.parallel.space import Space
from fem_transport._solvers import settings
from fem_transport._solvers.hierarchy import Hierarchy, MultilevelJacobi, block_inverses
from fem_transport._solvers.material.bending import Bending, bending_diagonal
from fem_transport._solvers.material.energy import PathEnergy
from fem_transport._solvers.material.levels import free_components
from fem_transport._solvers.material.modes import APART, BUBBLE, TOGETHER
from fem_transport._solvers.petsc_tools import FailureWatch, PetscOwner, default_options, failure_of


class PathPreconditioner(PetscOwner):
    """A KSP for each kind of mode solves on a small mesh, by Cholesky unless the user chooses.

    Multilevel Jacobi serves the finer meshes. All methods are collective.
    """

    def __init__(self, energy: PathEnergy, hierarchy: Hierarchy, watch: FailureWatch) -> None:
        super().__init__()
        self._energy, self._watch, d = energy, watch, energy.mesh.dimension
        self._jacobi = self.own(MultilevelJacobi(hierarchy, energy.mesh, settings.FACTORISED[d]))
        self._spaces = [hierarchy.space(grid) for grid in self._jacobi.grids]
        self._bending = self.own(Bending(self._spaces[-1])) if energy.constants.bend else None
        self._free = {
            kind: [
                free_components(space, energy.level.boundary, kind == TOGETHER)
                for space in self._spaces
            ]
            for kind in sorted(set(energy.modes.kinds))
        }
        self._solvers = {kind: self._new_solver() for kind in self._free}
        self._right, self._solution = map(self.own, self._solvers[max(self._free)][0].createVecs())
        self._inverses: dict[int, list[Floats]] = {}

    def refresh(self, shifts: Floats, value: float) -> None:
        """Fit the matrices to the path, whose energy is `value`."""
        energy, d, coarse = self._energy, self._energy.mesh.dimension, self._spaces[-1]
        densities, bend = self._densities(shifts, value), 2 * energy.factors.get("bending", 0)
        self._inverses = {kind: [] for kind in self._free}
        if coarse is not energy.space:
            flat = densities.reshape(len(densities), 3 * densities.shape[2])
            levels = self._jacobi.restricted(_at_nodes(energy.space, flat))
            del densities, flat
            for index, grid in enumerate(self._jacobi.grids[:-1]):
                sums = next(levels).reshape(-1, 3, len(_node_integrals(grid.spacing)))
                for kind, free in self._free.items():
                    blocks = (_node_integrals(grid.spacing).T @ sums[:, kind].T).reshape(d, d, -1)
                    blocks += bend * bending_diagonal(grid) * np.eye(d)[..., None]
                    inverses = block_inverses(settings.OVERLAP * blocks, free[index])
                    self._inverses[kind].append(inverses)
            volumes = _at_nodes(coarse, np.ones((len(coarse.cells), 1)))
            means = _in_cells(coarse, next(levels) / volumes).reshape(-1, *sums.shape[1:])
            densities, bend = settings.COARSE_OVERLAP * means, settings.COARSE_OVERLAP * bend
        for kind, (matrix, _) in self._solvers.items():
            self._assemble(matrix, densities[:, kind], bend, self._free[kind][-1])

    def apply(self, gradient: Floats, step: Floats) -> None:
        """Both arrays are flat."""
        modes = self._energy.modes
        fields = modes.profiles.T @ gradient.reshape(len(modes.profiles), -1)
        for kind, field in zip(modes.kinds, fields, strict=True):
            solve = functools.partial(self._solve, kind)
            self._jacobi.apply(self._inverses[kind], field, field, solve)
        np.matmul(modes.profiles, fields, out=step.reshape(len(modes.profiles), -1))

    def _densities(self, shifts: Floats, value: float) -> Floats:
        """Return each kind's curvatures in the cells, damped as by Levenberg and Marquardt."""
        energy = self._energy
        densities, d = energy.curvatures(shifts), energy.mesh.dimension
        metric, diagonal = densities[:, BUBBLE], [i * (i + 3) // 2 for i in range(d)]
        gamma, extent = energy.constants.viscosity, energy.mesh.extent
        metric[:, d * (d + 1) // 2 :] *= 1 + settings.DAMPING * abs(value) / extent.prod() / gamma
        metric[:, diagonal] += settings.INERTIA * gamma / extent.max() ** 2
        for kind in APART, TOGETHER:
            densities[:, kind] += metric
        if "landmarks" in energy.factors:
            pull = energy.factors["landmarks"] * energy.landmarks(shifts).stiffness()
            pull = _in_cells(energy.space, pull) / np.prod(energy.mesh.spacing)
            densities[:, APART, diagonal] += pull
        if not np.isfinite(densities.sum()):  # A user's term may lack a curvature in places.
            np.nan_to_num(densities, copy=False, posinf=0, neginf=0)
        return densities

    def _assemble(self, matrix: PETSc.Mat, density: Floats, bend: float, free: np.ndarray) -> None:
        """Fill the matrix with the integrals of a density that is constant in each cell."""
        space, mesh = self._spaces[-1], self._jacobi.grids[-1]
        dofs = space.global_dofs[space.dofmap].astype(PETSc.IntType)
        matrix.zeroEntries()
        if len(dofs):
            matrix.setValuesBlockedRCV(dofs, dofs, density @ _cell_integrals(mesh.spacing), True)
        if self._bending:
            self._bending.add_to(matrix, bend)
        matrix.assemble()
        held = matrix.getOwnershipRange()[0] + np.flatnonzero(~free)
        matrix.zeroRowsColumns(held.astype(PETSc.IntType), self._energy.constants.viscosity)

    def _solve(self, kind: int, field: Floats) -> None:
        ksp = self._solvers[kind][1]
        self._right.array_w[:] = field.ravel()
        field[:] = 0
        with self._watch:
            ksp.solve(self._right, self._solution)
            self._watch.cause = self._watch.cause or failure_of(ksp)
            if self._watch.cause is None:
                field[:] = self._solution.array_r.reshape(field.shape) * self._free[kind][-1]

    def _new_solver(self) -> tuple[PETSc.Mat, PETSc.KSP]:
        space = self._spaces[-1]
        d = space.domain.dimension
        size, whole, width = space.owned * d, space.domain.node_count * d, d * (3**d + 2 * d)
        matrix = self.own(PETSc.Mat().create(space.comm))
        matrix.setSizes(((size, whole),) * 2, d)
        matrix.setType("aij")
        matrix.setPreallocationNNZ((min(width, size), min(width, whole - size)))
        matrix.setOption(PETSc.Mat.Option.SPD, True)
        matrix.setOption(PETSc.Mat.Option.SYMMETRY_ETERNAL, True)
        ksp = self.own(PETSc.KSP().create(space.comm))
        ksp.setOptionsPrefix(self._watch.prefix)
        ksp.setOperators(matrix)
        ksp.setType("preonly")
        direct = {"pc_type": "cholesky", "pc_factor_mat_ordering_type": "nd"}
        if space.comm.size > 1:
            direct = {"pc_type": "redundant"} | {f"redundant_{k}": v for k, v in direct.items()}
        with default_options(self._watch.prefix, direct):
            ksp.setFromOptions()
        return matrix, ksp


def _at_nodes(space: Space, values: Floats) -> Floats:
    """Integrate values that are constant in each cell against the shape functions."""
    cells, vertices = space.dofmap.shape
    share = space.domain.extent.prod() / space.domain.cell_count / vertices
    parts = np.full(space.dofmap.size, share), space.dofmap.ravel()
    starts = np.arange(cells + 1) * vertices
    return space.sum_ghosts(sparse.csc_array((*parts, starts), (len(space.nodes), cells)) @ values)


def _in_cells(space: Space, field: Floats) -> Floats:
    return space.with_ghosts(field)[space.dofmap].mean(axis=1)


@functools.lru_cache(maxsize=64)
def _cell_integrals(spacing: tuple[float, ...]) -> Floats:
    """Takes the lower triangle of a constant density in (v, ∇v) to the cell's matrix."""
    d = len(spacing)
    cell = Grid((2,) * d, spacing, periodic=False)
    _, hats, slopes = stencil(cell, (0.5 + (corners(d) - 0.5) / 3**0.5) * spacing)
    values = np.einsum("qv,ij->qivj", hats, np.eye(d)).reshape(2**d, d, -1)
    gradients = np.einsum("qva,ij->qiavj", slopes, np.eye(d)).reshape(2**d, d * d, -1)
    rows = np.concatenate([values, gradients], axis=1)
    products = np.einsum("qmv,qnw->mnvw", rows, rows) * np.prod(spacing) / 2**d
    m, n = np.tril_indices(rows.shape[1])
    return (products[m, n] + (m > n)[:, None, None] * products[n, m]).reshape(len(m), -1)


@functools.lru_cache(maxsize=64)
def _node_integrals(spacing: tuple[float, ...]) -> Floats:
    """Takes that density's integral against a shape function to the node's diagonal block."""
    d = len(spacing)
    integrals = _cell_integrals(spacing).reshape(-1, 2**d, d, 2**d, d) / np.prod(spacing)
    return np.einsum("nvivj->nij", integrals).reshape(-1, d * d)
