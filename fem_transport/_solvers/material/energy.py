"""A path's energy as a function of its frames' shifts, on one partitioned mesh."""

import ctypes
import math
from typing import NamedTuple

from mpi4py import MPI

import numpy as np

from fem_transport._arrays import Floats
from fem_transport._fem.parallel.space import Space
from fem_transport._model.sources import Smoothing
from fem_transport._model.step import TermWeights
from fem_transport._solvers import settings
from fem_transport._solvers.folds import Flags, StepBender, narrow_nodes, untangle
from fem_transport._solvers.material.bending import Bending
from fem_transport._solvers.material.kernels import loop
from fem_transport._solvers.material.landmarks import Landmarks
from fem_transport._solvers.material.levels import ParticleLevel, free_components
from fem_transport._solvers.material.modes import Modes
from fem_transport._solvers.petsc_tools import PetscOwner

_BLOCK = 2048  # Cells are sorted within blocks of this many, whose nodes stay in the cache.
_LANDMARK_STRENGTH = 100
_SIZE_STEP = 1.01  # The L¹ source is linearised about an ∫ |z| that is a power of this.


class Constants(NamedTuple):
    """The numbers in the energy."""

    delta: float
    gamma: float
    lame_lambda: float
    lame_mu: float
    bend: float
    positive: bool  # Masses must stay at or above zero.
    source_factor: float = 1.0  # These two are those of `TermWeights`.
    viscous_factor: float = 1.0
    viscous_strength: float = 1.0  # A user's law is this many times as stiff as the built-in one.

    @property
    def viscosity(self) -> float:
        """The γ at which the built-in law would be as stiff as the one in use."""
        return self.gamma * self.viscous_factor * self.viscous_strength


class _ConstantsInC(ctypes.Structure):
    """These are the constants of `PointForms`, in their order."""

    _fields_ = tuple(
        (name, ctypes.c_double)
        for name in (*Constants._fields[:4], *Smoothing._fields, *TermWeights._fields)
    )


class _ProblemInC(ctypes.Structure):
    """The `problem` of loop.c."""

    _fields_ = (
        *((n, ctypes.c_int32) for n in ("cell_count", "node_count", "paths", "steps", "positive")),
        *((n, ctypes.c_void_p) for n in ("dofmap", "origins", "particles", "order")),
        *((n, ctypes.c_void_p) for n in ("images", "weights", "coefficients")),
        ("spacing", ctypes.c_double * 3),
        ("constants", _ConstantsInC),
        ("reach", ctypes.c_double * 3),
        ("rate", ctypes.c_double * 3),
        ("shape", ctypes.c_int32 * 3),
        ("periodic", ctypes.c_int32),
    )


class PathEnergy(PetscOwner):
    """Shifts are arrays (F, owned dofs, d). All methods are collective, and `adapt` comes first.

    Attributes:
        free: which components (owned dofs, d) the boundary lets move.
        particles: how many particles each local cell has along each axis.
        factors: the factors of the terms "bending" and "landmarks", where there are such.
    """

    def __init__(self, space: Space, level: ParticleLevel, modes: Modes, constants: Constants):
        super().__init__()
        self.space, self.level, self.modes, self.mesh = space, level, modes, level.mesh
        self.free = free_components(space, level.boundary)
        self._held = np.flatnonzero(~self.free)
        self._bender = StepBender(space, self.free)
        self._bending = self.own(Bending(space)) if constants.bend else None
        self._loop, self._weights = loop(level.kernel_spec), np.array(level.weights, float)
        # The bending term is this quadratic form of the frames.
        rises = np.diff(np.eye(len(modes.profiles))[modes.frames], axis=1)
        self._rises = level.steps * np.einsum("pkf,pkg->pfg", rises, rises)
        origins = np.stack(np.unravel_index(space.cells, self.mesh.cell_shape), -1).astype("i4")
        self.particles, self._order = np.zeros_like(origins), np.zeros(len(origins), "i4")
        images = np.array([image.ctypes.data for image in level.images], np.uintp)
        self._arrays = space.dofmap, origins, self.particles, self._order, images, self._weights
        self._problem = _ProblemInC(
            *(len(space.cells), len(space.nodes), len(level.weights), level.steps),
            constants.positive,
            *(array.ctypes.data for array in self._arrays),
            None if level.coefficients is None else level.coefficients.ctypes.data,
            *(self.mesh.spacing, _ConstantsInC(), modes.reach),
            *(tuple(1 / h for h in level.raster.spacing), level.raster.shape, self.mesh.periodic),
        )
        self.set_constants(constants)

    def set_constants(self, constants: Constants) -> None:
        level = self.level
        c = self.constants = constants._replace(gamma=constants.gamma * level.gamma_factor)
        barrier = c.gamma * c.viscous_strength * (c.lame_mu + c.lame_lambda / 2)
        weights = TermWeights(c.source_factor, c.viscous_factor, barrier)
        self._problem.constants = _ConstantsInC(*c[:4], *level.smoothing, *weights)
        self.factors: dict[str, float] = {}
        if c.bend:
            self.factors["bending"] = c.gamma * c.viscous_factor * c.bend**2
        if level.landmarks is not None:
            # Missing by a pixel costs as much as a mismatch of ten pixels a side, and far more
            # than the strain that closes the gap.
            stiffness = c.source_factor / c.delta + c.viscosity * (c.lame_lambda + 2 * c.lame_mu)
            depth = min(self.mesh.spacing) ** (self.mesh.dimension - 2)
            self.factors["landmarks"] = _LANDMARK_STRENGTH * stiffness * depth

    def admit(self, shifts: Floats, head_start: int = 0) -> None:
        """Change shifts in place until they obey the walls and fold no cell, and begin anew.

        With a `head_start` of many rounds, cells that are only narrow stay as they are.
        """

        def narrow(among: Flags, rounds: int) -> Flags:
            return narrow_nodes(self.space, shifts, among, rounds + head_start)

        untangle(self.space, shifts, narrow, lambda shift: np.multiply(shift, self.free, shift))
        self.particles[:] = 0

    def adapt(self, shifts: Floats, density: float = 1.0) -> None:
        """Give each cell `density` particles for each pixel that it covers at either end.

        No cell loses any.
        """
        mesh, pixel = self.mesh, np.array(self.level.raster.spacing)
        ends = self._with_ghosts(shifts[np.unique(self.modes.frames[:, [0, -1]])])
        # The edges at two opposite vertices stand for all.
        for axis, side in enumerate(mesh.spacing):
            last, along = 2**mesh.dimension - 1, 2**axis
            tails, heads = (self.space.dofmap[:, v] for v in ([0, last - along], [along, last]))
            edges = ends.take(heads.T, axis=1) - ends.take(tails.T, axis=1)
            edges[..., axis] += side
            longest = np.sqrt((np.square(edges) @ pixel**-2).max(axis=(0, 1), initial=0))
            wanted = density * np.maximum(longest / settings.WIDEST_GAP, side / pixel[axis])
            wanted = np.ceil(wanted - 0.2).clip(2, 1000)
            self.particles[:, axis] = np.maximum(self.particles[:, axis], wanted)
        blocks = np.arange(len(self._order), dtype="i4") // _BLOCK
        self._order[:] = np.lexsort([*self.particles.T.astype(np.int16), blocks])

    def landmarks(self, shifts: Floats) -> Landmarks:
        assert self.level.landmarks is not None
        return Landmarks(self.space, self.level.landmarks, shifts[0], shifts[-1])

    def bend_step(self, shifts: Floats, step: Floats) -> bool:
        """Bend a step away from folds, unless that would take particles off their lines."""
        return self.modes.are_straight or self._bender(shifts, step)

    def __call__(self, shifts: Floats) -> tuple[float, Floats]:
        """Return the energy, which is infinite if a cell folds, and its gradient."""
        parts, gradient = self._assemble(shifts)
        total = float(self._weights @ parts.sum(axis=1))
        if self.space.comm.size > 1:
            gradient = np.stack([self.space.sum_ghosts(forces) for forces in gradient])
        if self._bending:
            form = self.factors["bending"] * np.tensordot(self._weights, self._rises, 1)
            bent = np.tensordot(form, self._bending.forces(shifts), 1)
            total += self.space.comm.allreduce(float(np.vdot(bent, shifts)))
            gradient += 2 * bent
        if "landmarks" in self.factors and total < np.inf:
            landmarks = self.landmarks(shifts)
            total += self.factors["landmarks"] * landmarks.value
            gradient[[0, -1]] += self.factors["landmarks"] * landmarks.gradient()
        gradient.reshape(len(gradient), -1)[:, self._held] = 0
        return (total, gradient) if abs(total) < np.inf else (np.inf, np.zeros_like(gradient))

    def parts(self, shifts: Floats) -> list[dict[str, float]]:
        """Return each path's terms by name, with no weight, smoothing or barrier against folds."""
        aided = _ConstantsInC.from_buffer_copy(self._problem.constants)
        for name in (*Smoothing._fields, "barrier"):
            setattr(self._problem.constants, name, 0)
        rows = self._assemble(shifts)[0].tolist()
        self._problem.constants = aided
        paths = [dict(zip(self._loop.parts, row, strict=True)) for row in rows]
        if self._bending:
            products = np.tensordot(self._bending.forces(shifts), shifts, ((1, 2), (1, 2)))
            products = self.space.comm.allreduce(products) * self.factors["bending"]
            for parts, rises in zip(paths, self._rises, strict=True):
                parts["bending"] = float(np.vdot(rises, products))
        if "landmarks" in self.factors:
            paths[0]["landmarks"] = self.factors["landmarks"] * self.landmarks(shifts).value
        return paths

    def curvatures(self, shifts: Floats) -> Floats:
        """Return Gauss–Newton densities (local cells, 3, ·): the source's two, and the metric."""
        size = self.mesh.dimension * (self.mesh.dimension + 1)
        cells = np.zeros((len(self.space.cells), 3, size * (size + 1) // 2))
        self._run(self._with_ghosts(shifts), None, None, cells, None)
        return cells

    def rates(self, shifts: Floats) -> Floats | None:
        """Return the t and r of chain.h at all nodes (P, n, K, 2) on rank 0, for general terms."""
        if not self._loop.is_general:
            return None
        space, shape = self.space, (len(self.level.weights), self.level.steps, 2)
        cells = np.zeros((len(space.cells), math.prod(shape)))
        self._run(self._with_ghosts(shifts), None, None, None, cells)
        nodal = space.gather(space.cell_mean(cells))
        return None if nodal is None else nodal.reshape(-1, *shape).swapaxes(0, 1)

    def _assemble(self, shifts: Floats) -> tuple[Floats, Floats]:
        parts, forces = self._pass(shifts)
        if self.level.kernel_spec.source != "l1" or not np.isfinite(parts).all():
            return parts, forces
        # The L¹ source is no integral, and its forces grow with a step's ∫ |z|. The pass assumes
        # a rounded one, so that it seldom needs repeating and does not depend on earlier passes.
        in_c, column = self._problem.constants, self._loop.parts.index("source")
        weight = self.level.steps**2 / self.constants.delta
        size = max(parts[0, column] / (2 * weight * in_c.source_factor), 1e-100)
        factor = self.constants.source_factor * _SIZE_STEP ** round(math.log(size, _SIZE_STEP))
        if factor != in_c.source_factor:
            in_c.source_factor = factor
            forces = self._pass(shifts)[1]
        parts[0, column] = self.constants.source_factor * weight * size**2
        return parts, forces

    def _pass(self, shifts: Floats) -> tuple[Floats, Floats]:
        local = self._with_ghosts(shifts)
        parts, forces = np.zeros((len(self._weights), len(self._loop.parts))), np.zeros(local.shape)
        if self._run(local, forces, parts, None, None):
            parts[:] = np.inf
        if self.space.comm.size > 1:
            self.space.comm.Allreduce(MPI.IN_PLACE, parts)
        return parts, forces

    def _run(self, *arrays: Floats | None) -> bool:
        """Tell whether a cell of this rank is folded."""
        addresses = [None if array is None else array.ctypes.data for array in arrays]
        status = self._loop.assemble(ctypes.addressof(self._problem), *addresses)
        if status > 1:
            raise MemoryError
        return bool(status)

    def _with_ghosts(self, shifts: Floats) -> Floats:
        if self.space.comm.size == 1:
            return np.ascontiguousarray(shifts)
        return np.stack([self.space.with_ghosts(shift) for shift in shifts])
