"""Set up PETSc's solvers, explain their failures, and connect them to arrays."""

import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Protocol, Self

from mpi4py import MPI

from petsc4py import PETSc

from fem_transport._arrays import Floats
from fem_transport._errors import InputError, Interrupted, flag
from fem_transport._fem.parallel.collective import fail_together, on_all

# These are the prefixes of users' options.
DEFORMATION, INTENSITY, POLISH = "deformation_", "intensity_", "polish_"

# Our solvers get few iterations, and the energy has kinks and barriers. So these reasons for
# stopping are not failures.
_USUAL = {
    "MAX_IT",
    "ITS",
    "FUNCTION_COUNT",
    "LINE_SEARCH",
    "LOCAL_MIN",
    "TR_DELTA",
    # PETSc gives these for a line search that has met only points with no finite energy.
    "FUNCTION_NANORINF",
    "FNORM_NAN",
    "OBJECTIVE_NANORINF",
    "OBJECTIVE_DOMAIN",
}
# Rounding ends a Krylov method in these ways once it has found all that it can.
_EXHAUSTED = {"BREAKDOWN", "BREAKDOWN_BICG", "INDEFINITE_MAT", "INDEFINITE_PC"}
# These are PETSc's codes for what an object cannot do. All of its ranks get the same one.
_UNSUPPORTED = {56, 62, 63, 73, 75, 86, 92}


def check_options() -> None:
    """Refuse options that PETSc rejects, before ranks depend on each other."""
    for kind, prefix in ((PETSc.SNES, DEFORMATION), (PETSc.KSP, INTENSITY), (PETSc.SNES, POLISH)):
        if given := PETSc.Options(prefix).getAll():
            solver = kind().create(MPI.COMM_SELF)
            solver.setOptionsPrefix(prefix)
            try:
                solver.setFromOptions()
            except PETSc.Error as error:
                raise InputError(_rejection(prefix, error)) from None
            finally:
                solver.destroy()
            for name in ("ksp_max_it", "snes_max_it"):
                if given.get(name) == "0":
                    raise InputError(f"With -{prefix}{name} 0 nothing would be solved.")


@contextmanager
def default_options(prefix: str, defaults: Mapping[str, str]) -> Iterator[None]:
    """Within the block, those options hold that the user has not given."""
    database = PETSc.Options(prefix)
    added = [name for name in defaults if not database.hasName(name)]
    for name in added:
        database[name] = defaults[name]
    try:
        yield
    finally:
        for name in added:
            database.delValue(name)


def prefer_norm(ksp: PETSc.KSP, norm: int) -> None:
    """Set the norm of conjugate gradients, unless the user names one. Other KSPs may lack it."""
    if ksp.getType() == "cg" and not PETSc.Options(ksp.getOptionsPrefix()).hasName("ksp_norm_type"):
        ksp.setNormType(norm)


def failure_of(ksp: PETSc.KSP, solution: PETSc.Vec | None = None) -> str | None:
    """Say why the last solve failed, if it did. Running out of iterations is not a failure."""
    reason = _divergence(PETSc.KSP.ConvergedReason, ksp.getConvergedReason())
    if reason and "PC" in reason and "FAILED" in reason:
        detail = _name(PETSc.PC.FailedReason, ksp.getPC().getFailedReason())
        return f"its preconditioner or factorisation failed ({detail})"
    if (
        reason
        and reason not in _USUAL
        and not (reason in _EXHAUSTED and ksp.getIterationNumber() > 1)
    ):
        return f"its linear solver stopped with DIVERGED_{reason}"
    if solution is not None and not math.isfinite(solution.norm()):
        return "its linear solver gave values that are not finite"
    return None


def failure_of_nonlinear(snes: PETSc.SNES) -> str | None:
    """Say why the last solve of a SNES, or of the KSP in it, failed."""
    if snes.getUseKSP() and (cause := failure_of(snes.getKSP())):
        return cause
    reason = _divergence(PETSc.SNES.ConvergedReason, snes.getConvergedReason())
    # Near a barrier the gradient grows by any factor while the energy falls, so DTOL says nothing.
    return None if reason in (None, "DTOL", *_USUAL) else f"it stopped with DIVERGED_{reason}"


class FailureWatch:
    """This keeps the cause of a solver's failure until all ranks can raise it.

    As a context, it catches PETSc's refusal of what the user's options ask for.
    """

    def __init__(self, prefix: str, subject: str) -> None:
        self.prefix, self._subject, self._refused = prefix, subject, False
        self.cause: str | None = None

    def __enter__(self) -> None:
        pass

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> bool:
        if isinstance(error, PETSc.Error) and error.ierr in _UNSUPPORTED and _given(self.prefix):
            self.cause, self._refused = _rejection(self.prefix, error), True
            return True
        return False

    def fail(self, comm: MPI.Comm) -> None:
        """Raise on all ranks if any of them has a cause. This is collective."""
        if not comm.allreduce(self.cause is not None, MPI.LOR):
            return
        on_all(comm, self._refuse)
        given = _given(self.prefix)
        advice = (
            f"the options {given}"
            if given
            else f"that {flag('scale')}, {flag('delta')} and {flag('gamma')} suit the images"
        )
        fail_together(comm, self.cause and f"{self._subject} failed: {self.cause}. Check {advice}.")

    def _refuse(self) -> None:
        if self._refused:
            raise InputError(str(self.cause))


def _given(prefix: str) -> str:
    options = PETSc.Options(prefix).getAll()
    return ", ".join(f"-{prefix}{name} {value or ''}".strip() for name, value in options.items())


def _rejection(prefix: str, error: PETSc.Error) -> str:
    cause = str(error).splitlines()[-1].partition("] ")[2]
    return f"PETSc rejects one of the options {_given(prefix)}: {cause}"


def _divergence(reasons: type, code: int) -> str | None:
    return _name(reasons, code).removeprefix("DIVERGED_") if code < 0 else None


def _name(reasons: type, code: int) -> str:
    return next((k for k, v in vars(reasons).items() if k.isupper() and v == code), str(code))


class Destroyable(Protocol):
    def destroy(self) -> object: ...


class PetscOwner:
    """An owner destroys its objects, the last one first.

    The garbage collector must not do that, because all ranks have to destroy an object together.
    """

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
        if error is None or isinstance(error, Interrupted) or hasattr(error, "raised_by"):
            self.destroy()


class LinearMap:
    """This is the context of a matrix-free PETSc matrix or preconditioner on flat arrays."""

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
        """Return a symmetric matrix with `size` rows on this rank."""
        matrix = PETSc.Mat().createPython(((size, None), (size, None)), self, comm)
        matrix.setOption(PETSc.Mat.Option.SYMMETRIC, True)
        return matrix.setUp()
