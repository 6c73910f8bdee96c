"""Call the compiled loops on arrays. Nothing here communicates."""

import ctypes

import numpy as np

from fem_transport._arrays import Floats, Integers
from fem_transport._fem.domain import Domain
from fem_transport._model.grid_forms import CONSTANTS
from fem_transport._options.parameters import Parameters
from fem_transport._solvers.alternating.kernels.build import GridKernelSpec, kernel
from fem_transport._solvers.alternating.kernels.locators import locator
from fem_transport._solvers.alternating.kernels.rule import QuadratureRule

FOLDED = 1e100  # above any true energy, and below that of a folded cell: see lanes_log


class CellLoop:
    """Over some of a domain's cells, whose vertices `dofmap` finds in the nodal arrays."""

    def __init__(
        self,
        variant: GridKernelSpec,
        parameters: Parameters,
        domain: Domain,
        cells: Integers,
        dofmap: Integers,
    ) -> None:
        self.variant, self._dofmap = variant, np.ascontiguousarray(dofmap, np.int32)
        self.constants = np.array([getattr(parameters, name, 0) for name in CONSTANTS], float)
        self.locator = locator(domain, cells)

    def run(self, name: str, rule: QuadratureRule, *arrays: Floats | None) -> Floats:
        """Takes u, θ, the window of θ⁺ and a direction; adds to the nodal and the pushed part.

        Returns the form's scalars, and then whether the window was too small.
        """
        compiled = kernel(self.variant, name)
        sums = np.zeros(compiled.form.scalars + 1)
        addresses = [
            array.ctypes.data if array is not None and array.size else None
            for array in (self._dofmap, self.constants, *arrays, sums)
        ]
        for pieces, cells in rule.groups:
            compiled.assemble(
                len(cells), pieces, cells.ctypes.data, ctypes.addressof(self.locator), *addresses
            )
        return sums


def step_energies(
    variant: GridKernelSpec,
    parameters: Parameters,
    domain: Domain,
    cells: Integers,
    pieces: int,
    *fields: Floats,
) -> Floats:
    """Each term's integral over these cells, from u, θ and θ⁺ on the whole domain."""
    u, before, after = (np.ascontiguousarray(field, float) for field in fields)
    loop = CellLoop(variant, parameters, domain, cells, domain.cell_nodes(cells))
    window = after[loop.locator.cover(u.min(axis=0), u.max(axis=0))]
    rule = QuadratureRule.uniform(len(cells), pieces)
    return loop.run("energy", rule, u, before, window, None, None, None)[:-1]
