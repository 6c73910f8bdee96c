"""Give each rank a strip of nodes for the pointwise step, and time modes for the elliptic one."""

from mpi4py import MPI

import numpy as np

from fem_transport._arrays import Floats, Integers
from fem_transport._fem.domain import Domain
from fem_transport._fem.parallel.collective import large


class Strips:
    """A rank owns a strip of nodes at all times, and some time modes on all nodes.

    Either share may be empty. Every method is collective.
    """

    def __init__(self, domain: Domain, steps: int, comm: MPI.Comm) -> None:
        self.comm = comm
        self._node_count, self._steps = domain.node_count, steps
        along = domain.coordinates()[:, np.argmax(domain.extent)]
        strips = np.array_split(np.argsort(along, kind="stable"), comm.size)
        self._strips = [np.sort(strip) for strip in strips]
        self.nodes: Integers = self._strips[comm.rank]
        # Both splits give the first ranks more; reversing one evens the load.
        self._modes = np.array_split(np.arange(steps), comm.size)[::-1]
        self.modes: Integers = self._modes[comm.rank]

        cells = domain.cell_nodes()
        #: These are the strip's nodes and their neighbours, in ascending order.
        self.patch: Integers = np.unique(cells[np.isin(cells, self.nodes).any(axis=1)])
        self._patches = large(comm).allgather(self.patch)

    def to_modes(self, parts: Floats) -> Floats:
        """Add up the ranks' parts (K, patch) of all modes, for this rank's modes: (modes, n)."""
        if self.comm.size == 1:
            return parts
        shapes = [(len(self.modes), len(patch)) for patch in self._patches]
        received = self._exchange([parts[modes] for modes in self._modes], shapes)
        total = np.zeros((len(self.modes), self._node_count))
        for patch, part in zip(self._patches, received, strict=True):
            total[:, patch] += part
        return total

    def to_patch(self, field: Floats) -> Floats:
        """Bring this rank's modes (modes, n) to all modes on its patch.

        This transposes `to_modes`.
        """
        if self.comm.size == 1:
            return field
        shapes = [(len(modes), len(self.patch)) for modes in self._modes]
        received = self._exchange([field[:, patch] for patch in self._patches], shapes)
        return np.concatenate(received[::-1])

    def total(self, *values: float) -> list[float]:
        """Return the sums over the ranks, equal to the last bit on all of them."""
        return [float(value) for value in np.sum(self.comm.allgather(values), axis=0)]

    def gather(self, field: Floats) -> Floats:
        """Join the strips' values (m, ...) to (n, ...) on rank 0. The others get no nodes."""
        field = np.ascontiguousarray(field, dtype=float)
        if self.comm.rank > 0:
            self.comm.Gatherv(field, None)
            return field[:0]
        width = int(np.prod(field.shape[1:]))
        joined = np.empty((self._node_count, *field.shape[1:]))
        self.comm.Gatherv(field, (joined, [len(strip) * width for strip in self._strips]))
        return joined[np.argsort(np.concatenate(self._strips))]

    def _exchange(self, blocks: list[Floats], shapes: list[tuple[int, int]]) -> list[Floats]:
        """Send a block to each rank, and receive one of a known shape from each."""
        counts = [rows * columns for rows, columns in shapes]
        sent, received = np.concatenate(blocks, axis=None), np.empty(sum(counts))
        self.comm.Alltoallv((sent, [block.size for block in blocks]), (received, counts))
        parts = np.split(received, np.cumsum(counts)[:-1])
        return [part.reshape(shape) for part, shape in zip(parts, shapes, strict=True)]
