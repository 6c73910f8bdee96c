"""Solve the elliptic step after a cosine transform in time, as one Helmholtz problem a mode."""

from typing import Any

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc
from scipy import fft, sparse

from fem_transport._arrays import Floats
from fem_transport._fem.domain import Domain, Grid
from fem_transport._solvers.benamou_brenier.forms import Matrices
from fem_transport._solvers.petsc_tools import failure_of

OPTIONS_PREFIX = "benamou_brenier_"
_WORST_RESIDUAL = 1e-3  # A larger residual, relative to the load, counts as a failure.


class Helmholtz:
    """This solves (S + σ M) p = f for several shifts σ, as one system on this rank."""

    def __init__(self, domain: Domain, matrices: Matrices, shifts: Floats) -> None:
        blocks = sparse.kron(sparse.eye_array(len(shifts)), matrices.stiffness, format="csr")
        blocks += sparse.diags_array(np.outer(shifts, matrices.volumes).ravel())
        csr = (blocks.indptr.astype(PETSc.IntType), blocks.indices.astype(PETSc.IntType))
        self._matrix = PETSc.Mat().createAIJ(
            blocks.shape, csr=(*csr, blocks.data), comm=MPI.COMM_SELF
        )
        self._matrix.setOption(PETSc.Mat.Option.SPD, True)
        self._solution, self._load = self._matrix.createVecs()

        self._ksp = ksp = PETSc.KSP().create(MPI.COMM_SELF)
        ksp.setOptionsPrefix(OPTIONS_PREFIX)
        ksp.setOperators(self._matrix)
        ksp.setType("cg")
        ksp.setNormType(PETSc.KSP.NormType.UNPRECONDITIONED)
        ksp.setTolerances(rtol=1e-7, atol=0.0)
        self._preconditioner = ksp.getPC()
        if isinstance(domain, Grid):
            self._preconditioner.setType("python")
            self._preconditioner.setPythonContext(_Spectral(domain, matrices.volumes, shifts))
        else:
            self._preconditioner.setType("cholesky")
            self._preconditioner.setFactorOrdering("nd")
        self._configured, self._has_options = False, bool(PETSc.Options(OPTIONS_PREFIX).getAll())

    def solve(self, loads: Floats) -> Floats:
        """Return the solutions (shifts, n) for loads of that shape, or raise `ArithmeticError`."""
        self._load.array[:] = loads.ravel()
        try:
            if not self._configured:
                self._ksp.setFromOptions()
                self._configured = True
            self._ksp.solve(self._load, self._solution)
        except PETSc.Error as error:
            raise ArithmeticError(str(error)) from error
        if cause := failure_of(self._ksp, self._solution):
            raise ArithmeticError(cause)
        # Only the default solver is known to mean it when it says that it has converged.
        if self._has_options or self._ksp.getConvergedReason() < 0:
            self._check_residual()
        return np.array(self._solution.array_r).reshape(loads.shape)

    def _check_residual(self) -> None:
        residual = self._load.duplicate()
        self._matrix.mult(self._solution, residual)
        size = np.linalg.norm(residual.array_r - self._load.array_r)
        residual.destroy()
        if not size <= _WORST_RESIDUAL * self._load.norm():
            raise ArithmeticError("its linear solver stopped far from the solution")

    def close(self) -> None:
        for owned in (self._preconditioner, self._ksp, self._matrix, self._solution, self._load):
            owned.destroy()


class _Spectral:
    """This preconditioner is exact on a grid, where cosines or waves are the eigenvectors."""

    def __init__(self, grid: Grid, volumes: Floats, shifts: Floats) -> None:
        self._grid, self._volumes = grid, volumes.reshape(grid.shape)
        turn = np.pi if grid.periodic else np.pi / 2
        along_axes = [
            (2 / h * np.sin(turn * np.arange(nodes) / cells)) ** 2
            for nodes, cells, h in zip(grid.shape, grid.cell_shape, grid.spacing, strict=True)
        ]
        if grid.periodic:
            along_axes[-1] = along_axes[-1][: grid.shape[-1] // 2 + 1]
        self._eigenvalues = sum(np.ix_(shifts, *along_axes))

    def apply(self, _pc: Any, load: Any, solution: Any) -> None:
        shape = self._grid.shape
        axes = tuple(range(1, len(shape) + 1))
        density = load.array_r.reshape(-1, *shape) / self._volumes
        if self._grid.periodic:
            field = fft.irfftn(fft.rfftn(density, axes=axes) / self._eigenvalues, shape, axes)
        else:
            field = fft.idctn(fft.dctn(density, 1, axes=axes) / self._eigenvalues, 1, axes=axes)
        solution.array[:] = field.ravel()
