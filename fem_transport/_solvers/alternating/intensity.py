"""Find the images for fixed displacements. That is one linear system over space and time."""

from dataclasses import replace

import numpy as np
from petsc4py import PETSc

from fem_transport._arrays import Floats
from fem_transport._solvers.alternating.level import Level, State
from fem_transport._solvers.petsc_tools import (
    INTENSITY,
    FailureWatch,
    LinearMap,
    PetscOwner,
    failure_of,
    prefer_norm,
)


class IntensitySolver(PetscOwner):
    """A KSP with the prefix `intensity_` runs conjugate gradients on the matrix-free Hessian.

    An active set keeps θ ≥ 0: a node at zero whose gradient points below zero is left out of the
    system, and the result is clipped at zero.
    """

    def __init__(self, level: Level, rtol: float, iterations: int) -> None:
        super().__init__()
        self._level = level
        images = level.empty_state().images
        self._shape = images.shape
        self._blanks = {image: np.zeros(values.shape) for image, values in level.given.items()}
        self._is_quadratic = level.assembler.physics.is_quadratic
        self._diagonal = np.ones((*self._shape[:2], 1) if self._is_quadratic else self._shape)
        self._source_sizes: dict[int, float] = {}
        hessian = LinearMap(
            self._apply_hessian, lambda: np.broadcast_to(self._diagonal, self._shape).ravel()
        )
        self.hessian = self.own(hessian.matrix(images.size, level.layout.comm))
        self._step, self._descent = map(self.own, self.hessian.createVecs())
        self._ksp = self.own(PETSc.KSP().create(level.layout.comm))
        self._ksp.setOptionsPrefix(INTENSITY)
        self._ksp.setOperators(self.hessian)
        self._ksp.setType("cg")
        self._ksp.getPC().setType("jacobi")
        self._ksp.setTolerances(rtol=rtol, atol=0, max_it=iterations)
        self._ksp.setFromOptions()
        prefer_norm(self._ksp, PETSc.KSP.NormType.NATURAL)

    def refresh(self, state: State) -> None:
        """Fit the Jacobi preconditioner to the displacements."""
        self._state = state
        self._assemble("intensity_diagonal", self._level.images(state), self._diagonal)
        self.hessian.assemble()

    def gradient(self, state: State) -> Floats:
        """Return ∂E/∂θ. Afterwards `hessian` belongs to this state and to its active set."""
        level, gradient = self._level, np.empty(self._shape)
        self._state = state
        self._images = level.images(state)
        self._assemble("intensity_gradient", self._images, gradient)
        self._inactive = level.parameters.allow_negative | (state.images > 0) | (gradient < 0)
        return gradient

    def improve(self, state: State) -> State:
        """Return the state with better images."""
        problem = self._level.problem
        if problem.steps == 1 and problem.start is not None:
            return state
        self._descent.array_w[:] = (-self.gradient(state) * self._inactive).ravel()
        watch = FailureWatch(INTENSITY, "The solve for the images")
        with watch:
            self._ksp.solve(self._descent, self._step)
            watch.cause = failure_of(self._ksp, self._step)
        if watch.cause:  # The system spans all ranks, so all of them get here.
            watch.fail(self._level.layout.comm)
        images = state.images + self._step.array_r.reshape(self._shape)
        if not self._level.parameters.allow_negative:
            np.maximum(images, 0, out=images)
        return replace(state, images=images)

    def _apply_hessian(self, x: Floats, y: Floats) -> None:
        images = self._level.share.spread(x.reshape(self._shape) * self._inactive)
        product = y.reshape(self._shape)
        images = self._blanks | images
        if not self._is_quadratic:
            images = {key: np.hstack([self._images[key], images[key]]) for key in images}
        self._assemble("intensity_action", images, product)
        product *= self._inactive

    def _assemble(self, name: str, images: dict[int, Floats], unknowns: Floats) -> None:
        level = self._level
        parts: dict[int, Floats] = {}
        for step, _ in level.visit(images, self._state):
            if name != "intensity_action":
                level.assembler.linearise()
                self._source_sizes[step] = level.assembler.constants["source_size"]
            level.assembler.constants["source_size"] = self._source_sizes[step]
            assembled = level.assembler.assemble(name)
            for image, part in zip(level.problem.images_of(step), assembled[:2], strict=True):
                part *= level.problem.weight(step)
                if image in parts:
                    parts[image] += part
                else:
                    parts[image] = part
        level.share.collect(parts, unknowns)
