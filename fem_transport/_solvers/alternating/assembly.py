"""Assemble a step's forms over a partitioned mesh."""

from typing import NamedTuple

from mpi4py import MPI

import numpy as np

from fem_transport._arrays import Floats
from fem_transport._fem.parallel.space import Space
from fem_transport._model.problem import Problem
from fem_transport._options.parameters import Parameters
from fem_transport._solvers.alternating.kernels.loop import FOLDED, CellLoop
from fem_transport._solvers.alternating.kernels.rule import QuadratureRule

# The window gets this share of the domain's size to spare, so that it is seldom rebuilt.
_MARGIN = 0.03


class Assembled(NamedTuple):
    """These are the parts of a StepForm, summed over the ranks. A folded step's scalars are ∞."""

    nodal: Floats
    pushed: Floats
    scalars: Floats


class CellReport(NamedTuple):
    """Each of these arrays has a number for each local cell."""

    energy: Floats
    reach: Floats  # A side of a deformed piece spans up to this many cells of the later image.
    doubt: Floats  # This many pieces may fold between their quadrature points.


class Assembler:
    """The assembler runs the kernels for one step at a time. Its methods are collective in space.

    A rank holds only a *window* of the later image, which is the part that its deformed cells
    reach. The window grows when a form with scalars finds it too small. So after each new
    displacement, such a form must be assembled first.
    """

    def __init__(self, space: Space, problem: Problem, parameters: Parameters) -> None:
        domain, self.space = space.domain, space
        self.whole = self._rule = QuadratureRule.uniform(len(space.cells))
        self._loop = CellLoop(problem, parameters, space.cells, space.dofmap, space.nodes)
        self.physics, self.constants = self._loop.physics, self._loop.constants
        self._before = self._window = np.zeros((0, problem.channels))
        self._source_size = 1.0
        self._u = np.zeros((len(space.nodes), domain.dimension))
        self._low, self._high = np.zeros((2, domain.dimension))
        self._star = space.star(self._loop.locator.cover(self._low, self._high))

    @property
    def window_size(self) -> int:
        """How many nodes of the later image this rank holds."""
        return self._star.size

    def set_images(self, before: Floats, after: Floats) -> None:
        self._before, self._after = self.space.with_ghosts(before), after
        self._window = self._star.fetch(after)

    def set_displacement(self, u: Floats) -> None:
        self._u = self.space.with_ghosts(u)

    def set_rule(self, rule: QuadratureRule) -> None:
        self._rule = rule

    def assemble(self, name: str, direction: Floats | None = None) -> Assembled:
        """Assemble the form that the method `name` of StepForms returns."""
        form, space = self._loop.kernel(name).form, self.space
        direction = None if direction is None else space.with_ghosts(direction)
        nodal = np.zeros((len(space.nodes), form.nodal))
        pushed = np.zeros((self._star.size, form.pushed))
        sums = self._run(name, self._rule, direction, nodal, pushed)
        scalars = sums[:-1]
        if form.scalars:
            if space.comm.size > 1:
                space.comm.Allreduce(MPI.IN_PLACE, sums)
            if not abs(scalars.sum()) < FOLDED:
                scalars[:] = np.inf
            elif sums[-1]:
                self._widen_window()
                return self.assemble(name)
            else:
                index = list(self.physics.terms).index("source") if name == "energy" else 0
                scalars[index], self._source_size = self._loop.source_of(scalars[index])
        if form.pushed:
            pushed = self._star.add(pushed, np.zeros((space.owned, form.pushed)))
        return Assembled(space.sum_ghosts(nodal) if form.nodal else nodal, pushed, scalars)

    def linearise(self) -> float:
        """Make the derivatives of the L¹ source exact for the step that the assembler holds.

        Return the constant by which the integral of the linearised source exceeds its cost.
        """
        if self.physics.source != "l1":
            return 0.0
        cost = self.assemble("energy").scalars[list(self.physics.terms).index("source")]
        # At the size zero, the images would have no curvature to hold them.
        least = 1e-2 * self.constants["width"] * self.space.domain.extent.prod() + 1e-30
        self.constants["source_size"] = max(self._source_size, least)
        return float(cost)

    def cell_matrices(self) -> Floats:
        """Return each local cell's Gauss–Newton matrix, indexed twice by (vertex, component)."""
        (cells, vertices), d = self.space.dofmap.shape, self.physics.dimension
        matrices = np.zeros((cells, vertices, d, vertices, d))
        self._run("deformation_matrix", self._rule, None, matrices, None)
        return matrices

    def folded_nodes(self, u: Floats) -> np.ndarray:
        """Tell which owned dofs belong to a cell that `u` folds."""
        # In the plane, J is least at a vertex.
        rule = self.whole if self.physics.dimension == 2 else self._rule
        density, u = np.zeros((len(self.space.nodes), 1)), self.space.with_ghosts(u)
        self._loop.run("folds", rule, u, None, None, None, density, None)
        return ~(abs(self.space.sum_ghosts(density)[:, 0]) < FOLDED)

    def survey(self, rule: QuadratureRule) -> CellReport:
        """Report each local cell's energy under this rule, and how well the rule resolves it."""
        cells = np.zeros((len(self.space.cells), len(CellReport._fields)))
        missed = self._run("energy", rule, None, cells, None)[-1]
        if self.space.comm.allreduce(missed):
            self._widen_window()
            return self.survey(rule)
        return CellReport(*cells.T)

    def destroy(self) -> None:
        self._star.destroy()

    def _run(self, name: str, rule: QuadratureRule, *arrays: Floats | None) -> Floats:
        return self._loop.run(name, rule, self._u, self._before, self._window, *arrays)

    def _widen_window(self) -> None:
        margin = _MARGIN * self.space.domain.extent.max()
        self._low = np.minimum(self._low, self._u.min(axis=0, initial=0) - margin)
        self._high = np.maximum(self._high, self._u.max(axis=0, initial=0) + margin)
        self._star.destroy()
        self._star = self.space.star(self._loop.locator.cover(self._low, self._high))
        self._window = self._star.fetch(self._after)
