"""Define what a method declares about itself, and what its solver must do. This loads no solver."""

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
    """A method's module `solver` has these functions."""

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
        """Solve on all ranks. Only rank 0 gets the nodal arrays, and all ranks get the rest."""

    def on_one_rule(
        self,
        problem: "Problem",
        parameters: "Parameters",
        comm: "MPI.Comm",
        solutions: Sequence["Solution"],
    ) -> list["Solution"]:
        """Integrate all solutions again with the largest `quadrature` among them.

        A method needs this only if the paths of a barycentre can differ in their rules.
        """


@dataclass(frozen=True)
class Method:
    """This describes what a method can do. Options are named by their keywords.

    Attributes:
        package: the `__name__` of its package, whose last part names the method.
        defaults: the method's own defaults, where they differ from those in `_options`.
        fixed: values that hold whatever the user gives.
        takes: for some options, the only values that it accepts.
        own: options that only the methods which list them take.
        refuses: what it cannot do. Each function gives the rest of a sentence that begins with the
            method's name. A key is an option, a task such as "barycentre", or one of "colour" and
            "negative values".
        loosened: a function that adapts the default tolerance to the cells and the dimension.
        on_particles: whether its unknowns are the positions of a moving mesh. Such a method takes
            voxels of any shape, and splits only space over the ranks. With an even number of
            steps, its distance does not depend on the direction.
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
        """Import the method's solver. That loads PETSc, which must have been started."""
        return cast(Solver, import_module(f"{self.package}.solver"))

    def allow(self, *features: str) -> None:
        """Raise if the method refuses one of these."""
        for feature in features:
            if feature in self.refuses:
                raise InputError(f"{flag('method', self.name)} {self.refuses[feature]()}")
