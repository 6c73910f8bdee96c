"""The Gauss–Newton systems: a matrix and a KSP for each kind of mode."""

import functools

import numpy as np
from petsc4py import PETSc

from fem_transport._arrays import Floats
from fem_transport._fem.domain import Grid
from fem_transport._fem.domain.grid import corners
from fem_transport._fem.domain.sampling import stencil
from fem_transport._solvers.hierarchy import Hierarchy
from fem_transport._solvers.material.energy import PathEnergy
from fem_transport._solvers.material.levels import free_components
from fem_transport._solvers.material.modes import BUBBLE
from fem_transport._solvers.material.petsc_defaults import default_options
from fem_transport._solvers.petsc_tools import FailureWatch, PetscOwner, failure_of

_MOST_FACTORISED_CELLS = {2: 1200, 3: 350}
_CHUNK = 4096  # The matrices of this many cells are held at a time.
_DAMPING = 0.3
_INERTIA = 0.05  # This share of γ resists a translation, since in vacuum nothing else does.


class GaussNewtonSystems(PetscOwner):
    """By default Cholesky on a small mesh, and else one V-cycle, whose cost is linear in the cells.

    Users' options under the solver's prefix reach these KSPs. All methods are collective.
    """

    def __init__(
        self, energy: PathEnergy, hierarchy: Hierarchy, bends: bool, watch: FailureWatch, mesh: Grid
    ) -> None:
        """The matrices lie on `mesh`, which need not be the energy's own."""
        super().__init__()
        self._energy, self._hierarchy, self._bends, self._watch = energy, hierarchy, bends, watch
        self._mesh, self._space = mesh, (space := hierarchy.space(mesh))
        self._dofs = space.global_dofs[space.dofmap].astype(PETSc.IntType)
        self._free = free = free_components(mesh, energy.boundary, space.nodes[: space.owned])
        first = sum(space.comm.allgather(free.size)[: space.comm.rank])
        self._held = (first + np.flatnonzero(~free)).astype(PETSc.IntType)
        self._solvers: dict[int, tuple[PETSc.Mat, PETSc.KSP]] = {}
        self._right = self.own(PETSc.Vec().createMPI((free.size, None), comm=space.comm))
        self._solution = self.own(self._right.duplicate())

    def refresh(self, fields: Floats, value: float) -> None:
        """Fit the matrices to the path, whose energy is `value`.

        What Gauss–Newton leaves out grows with the mismatch. Extra viscosity stands in for it, as
        in the Levenberg–Marquardt method, and keeps the steps smooth enough not to fold.
        """
        energy = self._energy
        densities, d = energy.curvatures(fields), energy.mesh.dimension
        gamma, mismatch = energy.constants.viscosity, abs(value) / energy.mesh.extent.prod()
        densities[:, 0, d * (d + 1) // 2 :] *= 1 + _DAMPING * mismatch / gamma
        densities[:, 0, [i * (i + 3) // 2 for i in range(d)]] += (
            _INERTIA * gamma / energy.mesh.extent.max() ** 2
        )
        if not np.isfinite(densities.sum()):  # A user's term may lack a curvature in places.
            np.nan_to_num(densities, copy=False, posinf=0, neginf=0)
        landmarks = energy.landmarks(fields) if "landmarks" in energy.factors else None
        for kind in sorted(set(energy.modes.kinds)):
            density = (
                densities[:, 0] if kind == BUBBLE else densities[:, 0] + densities[:, 1 + kind]
            )
            matrix = self._assembled(kind, density)
            if energy.bending is not None and self._bends:
                energy.bending.add_to(matrix, 2 * energy.factors.get("bending", 0))
            if landmarks is not None and kind != BUBBLE and energy.space.comm.rank == 0:
                landmarks.add_to(matrix, energy.dofs, kind, energy.factors["landmarks"])
            matrix.assemble()
            if energy.level.boundary in ("fixed", "slip"):
                matrix.zeroRowsColumns(self._held, energy.constants.viscosity)

    def apply(self, gradient: Floats, step: Floats) -> None:
        """Solve for each mode. Both arrays are flat."""
        kinds, shape = self._energy.modes.kinds, self._energy.free.shape
        rows = (array.reshape(len(kinds), *shape) for array in (gradient, step))
        for kind, right, solution in zip(kinds, *rows, strict=True):
            solution[:] = self._solve(kind, right)

    def _assembled(self, kind: int, density: Floats) -> PETSc.Mat:
        """Return the kind's matrix, with the integrals of a density that is constant in
        each cell.
        """
        matrix, _ = self._solvers.get(kind) or self._create(kind)
        matrix.zeroEntries()
        for start in range(0, len(density), _CHUNK):
            cells, dofs = density[start : start + _CHUNK], self._dofs[start : start + _CHUNK]
            matrix.setValuesBlockedRCV(dofs, dofs, cells @ cell_integrals(self._mesh.spacing), True)
        return matrix

    def _solve(self, kind: int, right: Floats) -> Floats:
        ksp = self._solvers[kind][1]
        self._right.setArray(right.ravel())
        with self._watch:
            ksp.solve(self._right, self._solution)
            self._watch.cause = self._watch.cause or failure_of(ksp)
            if self._watch.cause is None:
                return self._solution.array_r.reshape(right.shape) * self._free
        return np.zeros_like(right)

    def _create(self, kind: int) -> tuple[PETSc.Mat, PETSc.KSP]:
        mesh, comm = self._mesh, self._space.comm
        d, size = mesh.dimension, self._free.size
        width = d * (3**d + 2 * d * self._bends)
        whole = mesh.node_count * d
        matrix = self.own(PETSc.Mat().create(comm))
        matrix.setSizes(((size, whole),) * 2, d)
        matrix.setType("aij")
        matrix.setPreallocationNNZ((min(width, size), min(width, whole - size)))
        matrix.setOption(PETSc.Mat.Option.SPD, True)
        matrix.setOption(PETSc.Mat.Option.SYMMETRY_ETERNAL, True)
        ksp = self.own(PETSc.KSP().create(comm))
        ksp.setOptionsPrefix(self._watch.prefix)
        ksp.setOperators(matrix)
        ksp.setType("preonly")
        grids = [mesh]
        while grids[0].cell_count > _MOST_FACTORISED_CELLS[d]:
            grids.insert(0, grids[0].coarsened())
        direct = {"pc_type": "cholesky", "pc_factor_mat_ordering_type": "nd"}
        if comm.size > 1:
            direct = {"pc_type": "redundant"} | {f"redundant_{k}": v for k, v in direct.items()}
        defaults = direct
        if len(grids) > 1 and PETSc.Options(self._watch.prefix).getString("pc_type", "mg") == "mg":
            self._use_multigrid(ksp.getPC(), grids)
            defaults = {"pc_mg_galerkin": "both"}
            coarsest = ksp.getPC().getMGCoarseSolve()
            with default_options(coarsest.getOptionsPrefix(), direct):
                coarsest.setFromOptions()
        with default_options(self._watch.prefix, defaults):
            ksp.setFromOptions()
        self._solvers[kind] = matrix, ksp
        return matrix, ksp

    def _use_multigrid(self, pc: PETSc.PC, grids: list[Grid]) -> None:
        pc.setType("mg")
        pc.setMGLevels(len(grids))
        for index, grid in enumerate(grids[1:], 1):
            pc.setMGInterpolation(index, self._hierarchy.prolongation(grid, grid.dimension))
            smoother = pc.getMGSmoother(index)
            smoother.setType("richardson")
            smoother.setTolerances(max_it=1)
            smoother.getPC().setType("sor")


@functools.lru_cache(maxsize=64)
def cell_integrals(spacing: tuple[float, ...]) -> Floats:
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
