"""Fetch nodal values from the ranks that own them, and add contributions back."""

import functools

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

from fem_transport._arrays import Floats, Integers


class StarForest:
    """This is a PETSc SF, which links wanted dofs to their owners. Its methods are collective."""

    def __init__(self, comm: MPI.Comm, ranges: Integers, wanted: Integers) -> None:
        """Link the `wanted` global dofs. `ranges` has each rank's first dof, and then the total."""
        self.size, self._owned = len(wanted), int(np.diff(ranges)[comm.rank])
        owners = np.searchsorted(ranges, wanted, side="right") - 1
        remote = np.column_stack([owners, wanted - ranges[owners]]).astype(PETSc.IntType)
        self._forest = PETSc.SF().create(comm)
        self._forest.setType(PETSc.SF.Type.BASIC)
        self._forest.setGraph(self._owned, None, remote.ravel())

    def fetch(self, owned: Floats) -> Floats:
        """Return the wanted rows of a field, given the rows that this rank owns."""
        fetched = np.empty((self.size, owned.shape[1]))
        arguments = _row(owned.shape[1]), np.ascontiguousarray(owned), fetched, MPI.REPLACE
        self._forest.bcastBegin(*arguments)
        self._forest.bcastEnd(*arguments)
        return fetched

    def add(self, wanted: Floats, owned: Floats) -> Floats:
        """Add the wanted rows to their owners' in place. This is the transpose of `fetch`."""
        arguments = _row(owned.shape[1]), wanted, owned, MPI.SUM
        self._forest.reduceBegin(*arguments)
        self._forest.reduceEnd(*arguments)
        return owned

    def destroy(self) -> None:
        self._forest.destroy()


@functools.cache
def _row(width: int) -> MPI.Datatype:
    return MPI.DOUBLE if width == 1 else MPI.DOUBLE.Create_contiguous(width).Commit()
