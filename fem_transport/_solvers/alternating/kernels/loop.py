"""Call the compiled loops on arrays. Nothing here communicates."""

import ctypes

import numpy as np

from fem_transport._arrays import Floats, Integers
from fem_transport._fem.domain import Mesh
from fem_transport._model.grid_forms import CONSTANTS, Physics
from fem_transport._model.problem import Problem
from fem_transport._model.step import TermWeights
from fem_transport._options.parameters import Parameters
from fem_transport._solvers.alternating.kernels.build import Kernel, kernel
from fem_transport._solvers.alternating.kernels.locators import locator
from fem_transport._solvers.alternating.kernels.rule import QuadratureRule

FOLDED = 1e100  # This is above any true energy, and below that of a folded cell: see lanes_log.


def physics_of(problem: Problem, parameters: Parameters) -> Physics:
    cell = problem.domain.cell
    return Physics(cell, problem.channels, parameters.model, parameters.source, problem.terms)


class CellLoop:
    """This loops over some of a problem's cells. It begins with the true energy's constants.

    The nodal arrays have a row for each of the domain's `nodes`, and `dofmap` finds the vertices
    of the cells among those rows.
    """

    def __init__(
        self,
        problem: Problem,
        parameters: Parameters,
        cells: Integers,
        dofmap: Integers,
        nodes: Integers | slice = slice(None),
    ) -> None:
        self.physics, self._on_mesh = (
            physics_of(problem, parameters),
            isinstance(problem.domain, Mesh),
        )
        self._dofmap = np.ascontiguousarray(dofmap, np.int32)
        given = problem.coefficients
        self._coefficients = None if given is None else np.ascontiguousarray(given[nodes])
        self.locator = locator(problem.domain, cells)
        self.constants = dict.fromkeys(CONSTANTS, 0.0) | TermWeights()._asdict()
        self.constants |= {name: getattr(parameters, name) for name in CONSTANTS[:4]}
        self.constants |= {"viscous_strength": problem.traits.viscous_strength, "source_size": 1.0}

    def kernel(self, name: str) -> Kernel:
        return kernel(self.physics, self._on_mesh, name)

    def run(self, name: str, rule: QuadratureRule, *arrays: Floats | None) -> Floats:
        """Run a form's loop, and return its scalars and then whether the window was too small.

        The arrays are u, θ, the window of θ⁺ and a direction, and then the nodal and the pushed
        part, to which the loop adds.
        """
        compiled = self.kernel(name)
        sums, constants = np.zeros(compiled.form.scalars + 1), np.array([*self.constants.values()])
        addresses = [
            array.ctypes.data if array is not None and array.size else None
            for array in (self._dofmap, constants, self._coefficients, *arrays, sums)
        ]
        for pieces, cells in rule.groups:
            compiled.assemble(
                len(cells), pieces, cells.ctypes.data, ctypes.addressof(self.locator), *addresses
            )
        return sums

    def source_of(self, integral: float) -> tuple[float, float]:
        """Return the source's cost and its ∫ |z|, given its form's integral over the domain.

        Only the L¹ source has a cost that is not that integral. The others get the size one.
        """
        if self.physics.source != "l1":
            return integral, 1.0
        weight = self.constants["source_factor"] / self.constants["delta"]
        size = integral / (2 * self.constants["source_size"] * weight)
        return weight * size**2, size


def step_energies(
    problem: Problem, parameters: Parameters, cells: Integers, pieces: int, *fields: Floats
) -> Floats:
    """Return each term's cost on these cells, from u, θ and θ⁺ on the whole domain."""
    u, before, after = (np.ascontiguousarray(field, float) for field in fields)
    loop = CellLoop(problem, parameters, cells, problem.domain.cell_nodes(cells))
    window = after[loop.locator.cover(u.min(axis=0), u.max(axis=0))]
    rule = QuadratureRule.uniform(len(cells), pieces)
    parts = loop.run("energy", rule, u, before, window, None, None, None)[:-1]
    index = list(loop.physics.terms).index("source")
    parts[index] = loop.source_of(parts[index])[0]
    return parts
