"""What a method declares of itself, and what its solver must do. Importing this loads neither."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from importlib import import_module
from typing import TYPE_CHECKING, Any, Protocol, cast

from fem_transport._errors import InputError, flag

if TYPE_CHECKING:
    from mpi4py import MPI

    from fem_transport._model.problem import Problem
    from fem_transport._model.solution import Solution
    from fem_transport._options.parameters import Parameters
    from fem_transport._solvers.observer import Observer


class Solver(Protocol):
    """A method's module `solver`."""

    def prepare(self, problem: "Problem", parameters: "Parameters", comm: "MPI.Comm") -> None:
        """Do what can fail on one rank alone, such as compiling. It must not communicate."""

    def solve(
        self,
        problem: "Problem",
        parameters: "Parameters",
        comm: "MPI.Comm",
        time_groups: int,
        observer: "Observer",
    ) -> "Solution":
        """Collective. Only rank 0's Solution has nodes; the rest of it is the same on all ranks."""

    def on_one_rule(
        self,
        problem: "Problem",
        parameters: "Parameters",
        comm: "MPI.Comm",
        solutions: Sequence["Solution"],
    ) -> list["Solution"]:
        """Integrate all with the largest `quadrature`. Needed only if a barycentre's can differ."""


@dataclass(frozen=True)
class Method:
    """The traits of a method. Options go by their keywords.

    Attributes:
        package: the `__name__` of its package, whose last part names the method.
        defaults: of options that the user leaves to the method, where they are not the declared.
        fixed: values that hold whatever the user gives.
        takes: the only values that it accepts of some options.
        own: options that only the methods which list them take.
        refuses: what it cannot do. Each function gives the rest of a sentence that begins with the
            method's name. A key is an option, a task such as "barycentre", or one of "colour" and
            "negative values".
        loosened: its default tolerance, from that in `defaults`, the cells and the dimension.
        on_particles: its unknowns are the positions of a moving mesh. It takes voxels of any
            shape, splits only space over the ranks, and has no direction if the steps are even.
    """

    package: str
    defaults: Mapping[str, Any] = field(default_factory=dict)
    fixed: Mapping[str, Any] = field(default_factory=dict)
    takes: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    own: tuple[str, ...] = ()
    refuses: Mapping[str, Callable[[], str]] = field(default_factory=dict)
    loosened: Callable[[float, int, int], float] = lambda tol, cells, dimension: tol
    on_particles: bool = False

    @property
    def name(self) -> str:
        return self.package.rpartition(".")[2].replace("_", "-")

    def solver(self) -> Solver:
        """Loads PETSc, which must have been started."""
        return cast(Solver, import_module(f"{self.package}.solver"))

    def allow(self, *features: str) -> None:
        """Raise if the method refuses one of these."""
        for feature in features:
            if feature in self.refuses:
                raise InputError(f"{flag('method', self.name)} {self.refuses[feature]()}")
