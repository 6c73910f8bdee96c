"""Small bridges between PETSc and arrays."""

from collections.abc import Callable
from typing import Protocol, Self

from mpi4py import MPI

from petsc4py import PETSc

from fem_transport._arrays import Floats
from fem_transport._errors import InputError, Interrupted

DEFORMATION, INTENSITY = "deformation_", "intensity_"  # the prefixes of users' options


def check_options() -> None:
    """Refuse options that PETSc rejects, before ranks depend on each other."""
    for kind, prefix in ((PETSc.SNES, DEFORMATION), (PETSc.KSP, INTENSITY)):
        if given := PETSc.Options(prefix).getAll():
            solver = kind().create(MPI.COMM_SELF)
            solver.setOptionsPrefix(prefix)
            try:
                solver.setFromOptions()
            except PETSc.Error as error:
                names = ", ".join(f"-{prefix}{name}" for name in given)
                cause = str(error).splitlines()[-1].partition("] ")[2]
                raise InputError(f"PETSc rejects one of the options {names}: {cause}") from None
            finally:
                solver.destroy()


class Destroyable(Protocol):
    def destroy(self) -> object: ...


class Owner:
    """Destroys what it owns, last first. Garbage collection cannot: destruction is collective."""

    def __init__(self) -> None:
        self._resources: list[Destroyable] = []

    def own[T: Destroyable](self, resource: T) -> T:
        self._resources.append(resource)
        return resource

    def destroy(self) -> None:
        while self._resources:
            self._resources.pop().destroy()
        # PETSc's callbacks made cycles, which would keep a level's arrays until Python collects.
        vars(self).clear()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        # A rank that fails alone must reach the abort, and not wait here for the others.
        if error is None or isinstance(error, Interrupted):
            self.destroy()


class LinearMap:
    """The context of a matrix-free PETSc matrix or preconditioner, which acts on flat arrays."""

    def __init__(
        self, act: Callable[[Floats, Floats], None], diagonal: Callable[[], Floats] | None = None
    ) -> None:
        self._act, self._diagonal = act, diagonal

    def mult(self, _: object, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self._act(x.array_r, y.array_w)

    apply = mult

    def getDiagonal(self, _: object, diagonal: PETSc.Vec) -> None:
        assert self._diagonal is not None
        diagonal.array_w[:] = self._diagonal()

    def matrix(self, size: int, comm: MPI.Comm) -> PETSc.Mat:
        """A symmetric matrix with `size` rows on this rank."""
        matrix = PETSc.Mat().createPython(((size, None), (size, None)), self, comm)
        matrix.setOption(PETSc.Mat.Option.SYMMETRIC, True)
        return matrix.setUp()
