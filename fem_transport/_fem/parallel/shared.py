"""Give all ranks the arrays of one, of which each machine keeps a single copy.

The copy is a file in memory that has no name. Unlike an MPI window, it needs no collective call
to be freed, so it can live on in a result. A rank that writes to it changes only its own view.
"""

import ctypes
import math
import mmap
import os
import pickle
from collections.abc import Buffer, Callable, Iterable
from contextlib import ExitStack, suppress
from itertools import accumulate

from mpi4py import MPI

import numpy as np

from fem_transport._arrays import Floats
from fem_transport._fem.parallel.collective import large, on_all

_LEAST = 2**20  # Fewer bytes are not worth the open file that a mapping takes.
_ALIGNMENT, _CLOSE_ON_EXEC = 64, 1
_PIECE = 2**24  # This many bytes are sent at a time.


def shared[T](comm: MPI.Comm, make: Callable[[], T], root: int = 0) -> T:
    """Run `make` on one rank, and give all its value or its exception. This is collective."""
    if comm.size == 1:
        return make()
    value = on_all(comm, make if comm.rank == root else lambda: None)
    buffers: list[pickle.PickleBuffer] = []
    rest = pickle.dumps(value, 5, buffer_callback=buffers.append)
    rest, sizes = large(comm).bcast((rest, [each.raw().nbytes for each in buffers]), root)
    pieces = [each.raw() for each in buffers] if comm.rank == root else [None] * len(sizes)
    return pickle.loads(rest, buffers=_on_each_machine(comm, root, sizes, pieces, _ALIGNMENT)[1])


def stacked(comm: MPI.Comm, shape: tuple[int, ...], fields: Iterable[Floats | None]) -> Floats:
    """Give all ranks an array (..., n, W) of rank 0's fields (n, W), which come one at a time.

    All ranks run through `fields`, so making one may be collective too.
    """
    sizes = [8 * math.prod(shape[-2:])] * math.prod(shape[:-2])
    pieces = (None if comm.rank else np.ascontiguousarray(each, float).data for each in fields)
    return np.frombuffer(_on_each_machine(comm, 0, sizes, pieces, 8)[0]).reshape(shape)


def joined(comm: MPI.Comm, part: Floats) -> Floats:
    """Give all ranks their parts (n, ...) of an array, one after the other. This is collective."""
    if comm.size == 1:
        return part
    sizes = comm.allgather(part.nbytes)
    if sum(sizes) < _LEAST:
        return np.concatenate(comm.allgather(part))

    # The caller's own messages must not be taken for these.
    comm = comm.Dup()

    def through_root(rank: int) -> Buffer | None:
        if comm.rank == rank > 0:
            large(comm).send(np.ascontiguousarray(part), 0)
        if comm.rank:
            return None
        return np.ascontiguousarray(large(comm).recv(source=rank) if rank else part).ravel().data

    pieces = map(through_root, range(comm.size))
    memory = _on_each_machine(comm, 0, sizes, pieces, 8)[0]
    comm.Free()
    return np.frombuffer(memory).reshape(-1, *part.shape[1:])


def _on_each_machine(
    comm: MPI.Comm, root: int, sizes: list[int], pieces: Iterable[Buffer | None], alignment: int
) -> tuple[memoryview, list[memoryview]]:
    """Return the memory that holds the root's pieces, and the part of it that each has."""
    *starts, total = accumulate((size + -size % alignment for size in sizes), initial=0)
    order = (comm.rank - root) % comm.size
    with ExitStack() as stack:
        file, receivers, receives, source = None, comm, True, root
        if total >= _LEAST:
            machine = comm.Split_type(MPI.COMM_TYPE_SHARED, order)
            stack.callback(machine.Free)
            file = _common_file(machine, total, stack) if machine.size > 1 else None
            receives = file is None or machine.rank == 0
            receivers, source = comm.Split(receives, order), 0
            stack.callback(receivers.Free)
        memory = np.empty(total * (file is None), np.uint8).data
        for start, size, piece in zip(starts, sizes, pieces, strict=True):
            for at in range(0, size * receives, _PIECE):
                end = min(at + _PIECE, size)
                data = np.empty(end - at, np.uint8) if piece is None else _bytes(piece)[at:end]
                receivers.Bcast(data, source)
                if file is None:
                    memory[start + at : start + end] = data.data
                else:
                    os.pwrite(file, data.data, start + at)
        if file is not None:
            machine.Barrier()
            memory = memoryview(mmap.mmap(file, total, access=mmap.ACCESS_COPY))
    return memory, [memory[at : at + size] for at, size in zip(starts, sizes, strict=True)]


def _bytes(piece: Buffer) -> np.ndarray:
    return np.frombuffer(piece, np.uint8)


def _file_in_memory() -> int:
    """Return a new file's descriptor, or −1. Conda's Python lacks `os.memfd_create`."""
    create = getattr(ctypes.CDLL(None), "memfd_create", None)
    return -1 if create is None else int(create(b"fem-transport", _CLOSE_ON_EXEC))


def _common_file(machine: MPI.Comm, size: int, stack: ExitStack) -> int | None:
    """Open one file on all ranks of a machine, if the system allows that."""
    file, address = None, None
    if machine.rank == 0 and (new := _file_in_memory()) >= 0:
        stack.callback(os.close, new)
        with suppress(OSError):
            os.ftruncate(new, size)
            file, address = new, (f"/proc/{os.getpid()}/fd/{new}", os.fstat(new))
    address = machine.bcast(address)
    if address and machine.rank:
        with suppress(OSError):
            # In another container the same path may lead to another file.
            if os.path.samestat(os.stat(address[0]), address[1]):
                stack.callback(os.close, file := os.open(address[0], os.O_RDONLY))
    return file if machine.allreduce(file is not None, MPI.LAND) else None
