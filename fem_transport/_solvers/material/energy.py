"""A path's energy as a function of its modes' fields, on one partitioned mesh."""

import ctypes
import math
from typing import NamedTuple

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

from fem_transport._arrays import Floats
from fem_transport._fem.domain import Grid
from fem_transport._fem.parallel.collective import large
from fem_transport._fem.parallel.space import Space
from fem_transport._model.sources import Smoothing
from fem_transport._model.step import TermWeights
from fem_transport._solvers.material.bending import Bending
from fem_transport._solvers.material.kernels import loop
from fem_transport._solvers.material.landmarks import Landmarks
from fem_transport._solvers.material.levels import ParticleLevel, free_components
from fem_transport._solvers.material.modes import Modes
from fem_transport._solvers.petsc_tools import PetscOwner

_WIDEST_GAP = 1.3  # In a stretched cell, neighbouring particles are at most this many pixels apart.
_LANDMARK_STRENGTH = 100
_SIZE_STEP = 1.01  # The L¹ source is linearised about an ∫ |z| that is a power of this.
# These are places among the kernels' constants.
_SMOOTHING, _SOURCE_FACTOR, _BARRIER = slice(4, 6), 6, 8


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


class _ProblemInC(ctypes.Structure):
    """The `problem` of loop.c."""

    _fields_ = (
        *((n, ctypes.c_int32) for n in ("cell_count", "node_count", "paths", "steps", "positive")),
        *((n, ctypes.c_void_p) for n in ("dofmap", "origins", "particles")),
        *((n, ctypes.c_void_p) for n in ("images", "weights", "coefficients")),
        ("spacing", ctypes.c_double * 3),
        ("constants", ctypes.c_double * 9),
        ("reach", ctypes.c_double * 3),
        ("rate", ctypes.c_double * 3),
        ("shape", ctypes.c_int32 * 3),
        ("periodic", ctypes.c_int32),
    )


class PathEnergy(PetscOwner):
    """Fields are arrays (modes, owned dofs, d). All methods are collective.

    Attributes:
        dofs: the global dof of each node.
        free: which components (owned dofs, d) the boundary lets move.
        particles: how many particles each local cell has along each axis.
        factors: the factors of the terms "bending" and "landmarks", where there are such.
    """

    def __init__(self, space: Space, boundary: str) -> None:
        super().__init__()
        mesh = space.domain
        assert isinstance(mesh, Grid)
        self.space, self.mesh, self.boundary = space, mesh, boundary
        self.free = free_components(mesh, boundary, space.nodes[: space.owned])
        self._origins = np.stack(np.unravel_index(space.cells, mesh.cell_shape), -1).astype("i4")
        self.particles = np.zeros_like(self._origins)
        self.bending: Bending | None = None
        owned = np.concatenate(space.comm.allgather(space.nodes[: space.owned]))
        self.dofs = np.argsort(owned).astype(PETSc.IntType)

    def load(self, level: ParticleLevel, modes: Modes, constants: Constants) -> None:
        """Take up other images or constants. `adapt` must follow."""
        constants = constants._replace(gamma=constants.gamma * level.gamma_factor)
        self.level, self.modes, self.constants = level, modes, constants
        self._loop = loop(level.kernel_spec)
        self._weights = np.array(level.weights, float)
        self._images = np.array([image.ctypes.data for image in level.images], np.uintp)
        self.particles[:] = 0
        barrier = (
            constants.gamma
            * constants.viscous_strength
            * (constants.lame_mu + constants.lame_lambda / 2)
        )
        weights = TermWeights(constants.source_factor, constants.viscous_factor, barrier)
        arrays = self.space.dofmap, self._origins, self.particles
        self._problem = _ProblemInC(
            *(len(self.space.cells), len(self.space.nodes), len(level.weights), level.steps),
            constants.positive,
            *(array.ctypes.data for array in (*arrays, self._images, self._weights)),
            None if level.coefficients is None else level.coefficients.ctypes.data,
            *(self.mesh.spacing, (*constants[:4], *level.smoothing, *weights), modes.reach),
            *(
                tuple(1 / h for h in level.raster.spacing),
                level.raster.shape,
                level.raster.periodic,
            ),
        )
        self.factors: dict[str, float] = {}
        if constants.bend:
            self.bending = self.bending or self.own(Bending(self.space, self.dofs))
            self.factors["bending"] = constants.gamma * constants.viscous_factor * constants.bend**2
        if level.landmarks is not None:
            # Missing by a pixel costs as much as a mismatch of ten pixels a side, and far more
            # than the strain that closes the gap.
            elastic = constants.viscosity * (constants.lame_lambda + 2 * constants.lame_mu)
            depth = min(self.mesh.spacing) ** (self.mesh.dimension - 2)
            self.factors["landmarks"] = (
                _LANDMARK_STRENGTH * (constants.source_factor / constants.delta + elastic) * depth
            )

    def adapt(self, fields: Floats, density: float = 1.0) -> None:
        """Give each cell `density` particles for each pixel that it covers at either end.

        No cell loses any.
        """
        mesh, pixel = self.mesh, np.array(self.level.raster.spacing)
        local = self._with_ghosts(fields).reshape(len(fields), -1)
        ends = self.modes.profiles[:, [0, -1]].reshape(-1, len(fields))
        shifts = (ends[ends.any(axis=1)] @ local).reshape(-1, len(self.space.nodes), mesh.dimension)
        # The edges at two opposite vertices stand for all.
        for axis, side in enumerate(mesh.spacing):
            last, along = 2**mesh.dimension - 1, 2**axis
            tails, heads = (self.space.dofmap[:, v] for v in ([0, last - along], [along, last]))
            edges = shifts.take(heads.T, axis=1) - shifts.take(tails.T, axis=1)
            edges[..., axis] += side
            longest = np.sqrt((np.square(edges) @ pixel**-2).max(axis=(0, 1), initial=0))
            wanted = np.ceil(density * np.maximum(longest / _WIDEST_GAP, side / pixel[axis]) - 0.2)
            self.particles[:, axis] = np.maximum(self.particles[:, axis], wanted.clip(2, 1000))

    def landmarks(self, fields: Floats) -> Landmarks:
        assert self.level.landmarks is not None
        return Landmarks(self.mesh, self.level.landmarks, self.modes, self.whole(fields))

    def __call__(self, fields: Floats) -> tuple[float, Floats]:
        """Return the energy, which is infinite if a cell folds, and its gradient."""
        parts, forces = self._assemble(fields)
        total = float(self._weights @ parts.sum(axis=1))
        gradient = self.modes.gather(forces)
        del forces
        if self.space.comm.size > 1:
            gradient = np.stack([self.space.sum_ghosts(field) for field in gradient])
        if "bending" in self.factors:
            assert self.bending is not None
            bent = self.factors["bending"] * self.bending.forces(fields)
            total += self.space.comm.allreduce(float(np.vdot(bent, fields)))
            gradient += 2 * bent
        if "landmarks" in self.factors and total < np.inf:
            landmarks = self.landmarks(fields)
            total += self.factors["landmarks"] * landmarks.value
            gradient += self.factors["landmarks"] * self.part(landmarks.gradient())
        gradient *= self.free
        return (total, gradient) if abs(total) < np.inf else (np.inf, np.zeros_like(gradient))

    def parts(self, fields: Floats) -> list[dict[str, float]]:
        """Return each path's terms by name, without its weight, smoothing or barrier
        against folds.
        """
        constants = self._problem.constants
        aids = constants[_SMOOTHING], constants[_BARRIER]
        constants[_SMOOTHING], constants[_BARRIER] = Smoothing(), 0
        rows = self._assemble(fields)[0].tolist()
        constants[_SMOOTHING], constants[_BARRIER] = aids
        paths = [dict(zip(self._loop.parts, row, strict=True)) for row in rows]
        if "bending" in self.factors:
            assert self.bending is not None
            products = np.tensordot(self.bending.forces(fields), fields, ((1, 2), (1, 2)))
            products = self.space.comm.allreduce(products) * self.factors["bending"]
            for parts, steps in zip(paths, np.diff(self.modes.profiles, axis=1), strict=True):
                parts["bending"] = len(steps) * float(np.vdot(steps @ products, steps))
        if "landmarks" in self.factors:
            paths[0]["landmarks"] = self.factors["landmarks"] * self.landmarks(fields).value
        return paths

    def curvatures(self, fields: Floats) -> Floats:
        """Return Gauss–Newton densities (local cells, 3, ·): the metric, and the source's of two
        kinds.
        """
        size = self.mesh.dimension * (self.mesh.dimension + 1)
        cells = np.zeros((len(self.space.cells), 3, size * (size + 1) // 2))
        self._run(self.modes.frames(self._with_ghosts(fields)), None, None, cells, None)
        return cells

    def rates(self, fields: Floats) -> Floats | None:
        """Return the t and r of chain.h at all nodes (P, n, K, 2), on rank 0, for general terms."""
        space, shape = self.space, (len(self.level.weights), self.level.steps, 2)
        cells = np.zeros((len(space.cells), math.prod(shape)))
        self._run(self.modes.frames(self._with_ghosts(fields)), None, None, None, cells)
        nodal = space.gather(space.cell_mean(cells))
        return None if nodal is None else nodal.reshape(-1, *shape).swapaxes(0, 1)

    def whole(self, fields: Floats) -> Floats:
        """Return the fields on all the mesh's nodes, on every rank."""
        whole = np.empty((len(fields), self.mesh.node_count, self.mesh.dimension))
        own = self.space.nodes[: self.space.owned], fields
        for nodes, part in (
            [own] if self.space.comm.size == 1 else large(self.space.comm).allgather(own)
        ):
            whole[:, nodes] = part
        return whole

    def part(self, whole: Floats) -> Floats:
        """Return this rank's part of whole fields, made to obey the boundary condition."""
        return whole.take(self.space.nodes[: self.space.owned], axis=1) * self.free

    def _assemble(self, fields: Floats) -> tuple[Floats, Floats]:
        parts, forces = self._pass(fields)
        if self.level.kernel_spec.source != "l1" or not np.isfinite(parts).all():
            return parts, forces
        # The L¹ source is no integral, and its forces grow with a step's ∫ |z|. The pass assumes
        # a rounded one, so that it seldom needs repeating and does not depend on earlier passes.
        constants, column = self._problem.constants, self._loop.parts.index("source")
        weight = self.level.steps**2 / self.constants.delta
        size = max(parts[0, column] / (2 * weight * constants[_SOURCE_FACTOR]), 1e-100)
        factor = self.constants.source_factor * _SIZE_STEP ** round(math.log(size, _SIZE_STEP))
        if factor != constants[_SOURCE_FACTOR]:
            constants[_SOURCE_FACTOR] = factor
            forces = self._pass(fields)[1]
        parts[0, column] = self.constants.source_factor * weight * size**2
        return parts, forces

    def _pass(self, fields: Floats) -> tuple[Floats, Floats]:
        shifts = self.modes.frames(self._with_ghosts(fields))
        parts, forces = np.zeros((len(shifts), len(self._loop.parts))), np.zeros(shifts.shape)
        if self._run(shifts, forces, parts, None, None):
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

    def _with_ghosts(self, fields: Floats) -> Floats:
        if self.space.comm.size == 1:
            return fields
        return np.stack([self.space.with_ghosts(field) for field in fields])
