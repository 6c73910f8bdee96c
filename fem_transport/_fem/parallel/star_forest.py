"""Fetch nodal values from the ranks that own them, and add contributions back."""

import functools

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

from fem_transport._arrays import Floats, Integers


class StarForest:
    """A PETSc star forest from a list of wanted dofs to their owners. All of it is collective."""

    def __init__(self, comm: MPI.Comm, ranges: Integers, wanted: Integers) -> None:
        """`ranges` has the first global dof of each rank, then the total."""
        self.size, self._owned = len(wanted), int(np.diff(ranges)[comm.rank])
        owners = np.searchsorted(ranges, wanted, side="right") - 1
        remote = np.column_stack([owners, wanted - ranges[owners]]).astype(PETSc.IntType)
        self._forest = PETSc.SF().create(comm)
        self._forest.setType(PETSc.SF.Type.BASIC)
        self._forest.setGraph(self._owned, None, remote.ravel())

    def fetch(self, owned: Floats) -> Floats:
        """The wanted rows of a field, from each rank's owned rows."""
        fetched = np.empty((self.size, owned.shape[1]))
        arguments = _row(owned.shape[1]), np.ascontiguousarray(owned), fetched, MPI.REPLACE
        self._forest.bcastBegin(*arguments)
        self._forest.bcastEnd(*arguments)
        return fetched

    def add(self, wanted: Floats, owned: Floats) -> Floats:
        """The transpose of `fetch`, added to `owned` in place."""
        arguments = _row(owned.shape[1]), wanted, owned, MPI.SUM
        self._forest.reduceBegin(*arguments)
        self._forest.reduceEnd(*arguments)
        return owned

    def destroy(self) -> None:
        self._forest.destroy()


@functools.cache
def _row(width: int) -> MPI.Datatype:
    return MPI.DOUBLE if width == 1 else MPI.DOUBLE.Create_contiguous(width).Commit()
