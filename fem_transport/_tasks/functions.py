"""Take the DOLFINx Functions among a call's arguments, and give their values as arrays."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from mpi4py import MPI

import numpy as np
import ufl

from fem_transport._arrays import Floats
from fem_transport._errors import InputError, flag
from fem_transport._fem.domain import Grid
from fem_transport._fem.domain.grid import upright
from fem_transport._fem.parallel.collective import on_all
from fem_transport._io.inputs.coefficients import Uniform
from fem_transport._io.inputs.vertex_values import UserDomain, VertexValues, user_domain
from fem_transport._model.step import Term
from fem_transport._results.functions import is_function
from fem_transport._results.run import Caller
from fem_transport.terms import Step


class CallersFunctions:
    """This holds a call's inputs and coefficients, with `VertexValues` in place of Functions.

    All ranks must make it together.

    Attributes:
        caller: the ranks and the mesh on which the result's `functions` will lie.
    """

    def __init__(
        self,
        comm: MPI.Comm,
        sources: Sequence[Any],
        coefficients: Mapping[str, Any],
        periodic: bool,
    ) -> None:
        self._comm, self._meshes = comm, dict[int, tuple[Any, UserDomain]]()
        self.sources, self.caller = list(sources), Caller(comm)
        if any(map(is_function, sources)):
            on_all(comm, lambda: _check_one_mesh(sources))
            self.sources = [
                self._values(function, f"image {number}", periodic)
                for number, function in enumerate(sources, 1)
            ]
            whole, where = next(iter(self._meshes.values()))
            self.caller = Caller(comm, whole.mesh, where.nodes[whole.vertices])
        self.coefficients = {
            key: self._coefficient(value, f"the coefficient {key!r}")
            for key, value in coefficients.items()
        }

    def maker(self) -> Callable[[str, Floats], Any]:
        """Return what makes a Function on the inputs' mesh, from a name and a nodal field."""
        from fem_transport._fem.functions import function_maker

        assert self.caller.nodes is not None
        return function_maker(self.caller.mesh, self.caller.nodes)

    def _coefficient(self, value: Any, name: str) -> Any:
        if is_function(value):
            return self._values(value, name, periodic=False)
        if not (isinstance(value, ufl.Constant) and hasattr(value, "value")):
            return value
        if len(value.ufl_shape) > 1:
            raise InputError(
                f"The Constant that is {name} is a tensor. Give its entries as a vector, and "
                "arrange them in the term with ufl.as_matrix."
            )
        return Uniform(np.array(value.value, float)) if value.ufl_shape else value.value

    def _values(self, function: Any, name: str, periodic: bool) -> VertexValues:
        from fem_transport._fem.functions import WholeMesh, is_linear

        mesh = function.function_space.mesh
        if id(mesh) not in self._meshes:
            on_all(self._comm, lambda: _check_ranks(self._comm, mesh, name))
            whole = WholeMesh(mesh, name)
            where = on_all(
                self._comm, lambda: user_domain(whole.points, whole.cells, name, periodic)
            )
            self._meshes[id(mesh)] = whole, where
        whole, where = self._meshes[id(mesh)]
        values, element = whole.values_of(function, name), function.function_space.ufl_element()
        note = (
            f"A Function in the space {'D' * element.discontinuous}{element.family_name}"
            f"{element.degree} is interpolated at the vertices of its mesh."
        )
        return VertexValues(
            name, where, where.on_domain(values), () if is_linear(function) else (note,)
        )


def along_mesh_axes(term: Term, grid: Grid, origin: Any) -> Term:
    """Adapt a term that expects a lattice's x, y and z to the array's axes that the solver has.

    The term must have been traced, or it would take its own derivatives along the array's axes.
    """
    axes, corner = (each.tolist() for each in upright(grid, origin))
    # Each of x, y and z is one of the picture's axes, perhaps reversed.
    pairs = [
        next((k, int(row[i])) for k, row in enumerate(axes) if row[i]) for i in range(len(axes))
    ]

    def turned(step: Step) -> Any:
        x = ufl.as_vector(
            [c + sign * step.x[k] for c, (k, sign) in zip(corner, pairs, strict=True)]
        )
        u = ufl.as_vector([sign * step.u[k] for k, sign in pairs])
        B = ufl.as_matrix([[s * t * step.grad_u[k, m] for m, t in pairs] for k, s in pairs])
        return term(replace(step, x=x, u=u, grad_u=B))

    return turned


def _check_one_mesh(sources: Sequence[Any]) -> None:
    for number, source in enumerate(sources, 1):
        if not is_function(source):
            raise InputError(f"Image {number} is no Function, but another is. Give all or none so.")
        if source.function_space.mesh is not sources[0].function_space.mesh:
            raise InputError(
                f"Image {number} lies on another mesh than image 1. Interpolate all onto one mesh."
            )


def _check_ranks(comm: MPI.Comm, mesh: Any, name: str) -> None:
    if mesh.comm.size > 1 and MPI.Comm.Compare(comm, mesh.comm) == MPI.UNEQUAL:
        raise InputError(f"The mesh of {name} lies on other ranks than {flag('comm')} has.")
