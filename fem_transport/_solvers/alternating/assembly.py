"""Assemble a step's forms over a partitioned mesh."""

import ctypes
from typing import NamedTuple

from mpi4py import MPI

import numpy as np

from fem_transport._arrays import Floats
from fem_transport._kernels.compiler import Variant, kernel
from fem_transport._kernels.locators import locator
from fem_transport._model.forms import CONSTANTS
from fem_transport._model.parameters import Parameters
from fem_transport._parallel.space import Space

_FOLDED = 1e100  # above any true energy, and below that of a folded cell: see lanes_log
_MARGIN = 0.03  # of the domain's size, so that the window is seldom rebuilt


class Assembled(NamedTuple):
    """The parts of a StepForm, summed over the ranks in space. A folded step's scalars are ∞."""

    nodal: Floats
    pushed: Floats
    scalars: Floats


class Assembler:
    """Runs the kernels for one step at a time. All methods are collective in space.

    Of the later image a rank holds a window: what its deformed cells reach. The window grows when
    a pass with scalars finds it too small, so each new displacement meets such a pass first.
    """

    def __init__(self, space: Space, channels: int, parameters: Parameters) -> None:
        domain = space.domain
        self.space = space
        self._variant = Variant.of(domain, channels, parameters.model)
        self._constants = np.array([getattr(parameters, name, 0) for name in CONSTANTS], float)
        self._locator = locator(domain, space.cells)
        self._u = np.zeros((len(space.nodes), domain.dimension))
        self._low, self._high = np.zeros((2, domain.dimension))
        self._star = space.star(self._locator.cover(self._low, self._high))

    @property
    def window_size(self) -> int:
        """How many nodes of the later image this rank holds."""
        return self._star.size

    def set_constants(self, **values: float) -> None:
        for name, value in values.items():
            self._constants[CONSTANTS.index(name)] = value

    def set_images(self, before: Floats, after: Floats) -> None:
        self._before, self._after = self.space.with_ghosts(before), after
        self._window = self._star.fetch(after)

    def set_displacement(self, u: Floats) -> None:
        self._u = self.space.with_ghosts(u)

    def assemble(self, name: str, direction: Floats | None = None) -> Assembled:
        """Assemble the form that the method `name` of StepForms returns."""
        form, space = kernel(self._variant, name).form, self.space
        direction = None if direction is None else space.with_ghosts(direction)
        nodal = np.zeros((len(space.nodes), form.nodal))
        pushed = np.zeros((self._star.size, form.pushed))
        sums = self._run(name, direction, nodal, pushed)
        scalars = sums[:-1]
        if form.scalars:
            if space.comm.size > 1:
                space.comm.Allreduce(MPI.IN_PLACE, sums)
            if not abs(scalars.sum()) < _FOLDED:
                scalars[:] = np.inf
            elif sums[-1]:
                self._widen_window()
                return self.assemble(name)
        if form.pushed:
            pushed = self._star.add(pushed, np.zeros((space.owned, form.pushed)))
        return Assembled(space.sum_ghosts(nodal) if form.nodal else nodal, pushed, scalars)

    def cell_matrices(self) -> Floats:
        """The Gauss–Newton matrix of each local cell, by (vertex, component) twice."""
        d = self._variant.dimension
        matrices = np.empty((len(self.space.cells), 2**d, d, 2**d, d))
        self._run("deformation_matrix", None, matrices, None)
        return matrices

    def folded_nodes(self, u: Floats) -> np.ndarray:
        """Which owned dofs belong to a cell that `u` folds."""
        held, self._u = self._u, self.space.with_ghosts(u)
        density, self._u = self.assemble("viscous_density").nodal[:, 0], held
        return ~(abs(density) < _FOLDED)

    def destroy(self) -> None:
        self._star.destroy()

    def _run(
        self, name: str, direction: Floats | None, nodal: Floats, pushed: Floats | None
    ) -> Floats:
        compiled = kernel(self._variant, name)
        sums = np.zeros(compiled.form.scalars + 1)
        images = (self._before, self._window) if compiled.form.reads_images else (None, None)
        arrays = (self._constants, self._u, *images, direction, nodal, pushed, sums)
        compiled.assemble(
            len(self.space.cells),
            self.space.dofmap.ctypes.data,
            ctypes.addressof(self._locator),
            *[None if array is None else array.ctypes.data for array in arrays],
        )
        return sums

    def _widen_window(self) -> None:
        margin = _MARGIN * self.space.domain.extent.max()
        self._low = np.minimum(self._low, self._u.min(axis=0, initial=0) - margin)
        self._high = np.maximum(self._high, self._u.max(axis=0, initial=0) + margin)
        self._star.destroy()
        self._star = self.space.star(self._locator.cover(self._low, self._high))
        self._window = self._star.fetch(self._after)
