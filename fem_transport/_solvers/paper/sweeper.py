"""Take one sweep of the published scheme (section 5 of the paper)."""

from fem_transport._solvers.alternating.deformation import DeformationSolver
from fem_transport._solvers.alternating.intensity import IntensitySolver
from fem_transport._solvers.alternating.level import Level, State
from fem_transport._solvers.alternating.sweeps import Descent, Sweeper
from fem_transport._solvers.hierarchy import Hierarchy


class NonlinearCG(DeformationSolver):
    """This takes 50 iterations of Polak–Ribière without a preconditioner, as the paper does."""

    def __init__(self, level: Level) -> None:
        super().__init__(level)
        self._snes.setType("ncg")
        self._snes.setTolerances(max_it=50)
        self._snes.getLineSearch().setType("secant")
        self._snes.setFromOptions()

    def _prepare(self, step: int) -> None:
        # PETSc's line searches first try a step of one. Scale E so that this is about right.
        gradient = self._last_gradient
        self._operator.mult(gradient, self._x)
        self._scale = gradient.dot(gradient) / gradient.dot(self._x)
        self._last.copy(self._x)


class Published(Sweeper):
    """The paper's sweep solves almost exactly for the displacements, and then for the images."""

    stops_early = adapts = False

    def __init__(self, level: Level, hierarchy: Hierarchy) -> None:
        super().__init__(level, hierarchy)
        self._intensity = self.own(IntensitySolver(level, rtol=1e-4, iterations=10_000))
        self._deformation = self.own(NonlinearCG(level))

    def fit_images(self, state: State) -> State:
        self.level.step_energies(state)
        self._intensity.refresh(state)
        return self._intensity.improve(state)

    def sweep(self, descent: Descent) -> None:
        state = self.fit_images(self._deformation.improve(descent.state)[0])
        descent.previous, descent.state = descent.state, state
        descent.energies.append(self.level.energy(state))
