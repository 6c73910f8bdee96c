"""The energy of a displacement u on one level, and its gradient.

A particle X of the mesh reads the first image at X − u/2, and the last at X + u/2. The energy is

    ∫ w loss(features) + γ s (W(∇u) + ℓ² |∇²u|²) + a penalty on folds  dX.

The weight w is zero where either image is hidden or ends, and s softens the mesh where it is
strained. Both stay fixed during a sweep, so the mesh gains nothing by sliding off an image.
"""

import ctypes

import numpy as np

from fem_transport._arrays import Floats
from fem_transport._fem.compiler.cache import call
from fem_transport._fem.domain.sampling import sample
from fem_transport._fem.parallel.space import Space, multiply
from fem_transport._fem.threads import in_threads
from fem_transport._solvers.matching.box import Box
from fem_transport._solvers.matching.kernels import loop
from fem_transport._solvers.matching.levels import Features
from fem_transport._solvers.matching.settings import LAME_LAMBDA, Law
from fem_transport._solvers.petsc_tools import PetscOwner

_WEIGHT, _MISMATCH, _STRAIN, _BEND, _CURVATURE = range(5)  # These are a survey's rows in loop.c.
_DENSITY = {2: 1.0, 3: 0.25}  # On the mean, there are this many particles for each pixel.
_LEAST_VOLUME, _FOLD_PENALTY = 0.3, 3.0  # The penalty begins where a volume shrinks to this share.
_POOR_MATCH = 0.16  # This sum of the features' squared differences counts as a poor match.
_BEND_IN_STRAIN = 2.0  # The mesh yields to bending as to the strain over this squared length.
_LANDMARK_STRENGTH = 100


class _BoxInC(ctypes.Structure):
    """The `box` of loop.c.

    A nodal array's rows have the length `nodes`, and a cell has at `most` this many particles.
    `strides` and `spacing` describe the mesh. `shape` and `rate`, the pixels in a unit of length,
    describe the images.
    """

    _fields_ = (
        ("nodes", ctypes.c_int64),
        ("most", ctypes.c_int64),
        *((name, ctypes.c_int64 * 3) for name in ("strides", "shape")),
        *((name, ctypes.c_double * 3) for name in ("spacing", "rate")),
        ("constants", ctypes.c_double * 4),
        ("bend", ctypes.c_double),
        ("images", ctypes.c_void_p * 2),
        *((n, ctypes.c_void_p) for n in ("origins", "counts", "roles", "stiffness", "weights")),
    )


class MatchingEnergy(PetscOwner):
    """A field is an array (1, owned dofs, d). All methods are collective.

    Attributes:
        stiffness: γ s in each cell of the box, as `adapt` has set it.
        parts: the terms by name of the lowest energy since `adapt`.
        bend: the length ℓ.
        mismatch: what `adapt` has found at a typical particle. One is a poor match.
        curvature: the Gauss–Newton matrix of the images and the landmarks, lumped into a block
            (d, d) at each owned dof.
    """

    def __init__(
        self, space: Space, features: Features, law: Law, landmarks: Floats | None
    ) -> None:
        """`landmarks` (2, m, d) are points of the two images that correspond."""
        super().__init__()
        self.space, self.law, self._features = space, law, features
        self.box = box = self.own(Box(space))
        mesh, raster, d = box.mesh, features.raster, box.mesh.dimension
        self.free = np.ones((space.owned, d), bool)
        self._loop = loop(d, features.channels, features.similarity.loss)
        pixels = raster.cell_count / mesh.cell_count
        self._mean_count = max(pixels * _DENSITY[d], 2)
        self._most = int(np.ceil(min(max(pixels, 2), 4 * self._mean_count)))
        self.bend = law.bend * min(raster.spacing)
        self._counts, self.stiffness = np.zeros((2, box.size))
        self._arrays = (
            box.index.astype(float),
            self._counts,
            np.vstack([box.bends, box.cells]).astype(float),
            self.stiffness,
            np.zeros(box.size * self._most, np.float32),
        )
        self._in_c = _BoxInC(
            *(box.size, self._most, tuple(box.strides), raster.shape),
            *(mesh.spacing, tuple(1 / h for h in raster.spacing)),
            (LAME_LAMBDA, law.spin, _LEAST_VOLUME, _FOLD_PENALTY * law.gamma),
            self.bend,
            tuple(image.ctypes.data for image in features.pixels),
            *(array.ctypes.data for array in self._arrays),
        )
        high, low = np.maximum(*np.indices((d, d))), np.minimum(*np.indices((d, d)))
        self._triangle = high * (high + 1) // 2 + low  # A survey has a block's lower triangle.
        self._at_landmarks = None
        if landmarks is not None:
            first, last = landmarks if space.comm.rank == 0 else landmarks[:, :0]
            self._at_landmarks = self.own(space.interpolation((first + last) / 2, d))
            self._travel = last - first
            self._pull = _LANDMARK_STRENGTH * (1 + law.gamma) * min(mesh.spacing) ** (d - 2)

    def adapt(self, fields: Floats) -> None:
        """Place the particles, and fix their weights and the stiffness, for a sweep from here.

        A first look with few particles shows where the images have detail, and the rest go there.
        """
        box, law, u = self.box, self.law, self.box.fetch(fields[0])
        self.parts: dict[str, float] = {}
        self._counts[:] = box.cells * np.ceil(self._mean_count / 2)
        survey = self._survey(u)
        trace = survey[_CURVATURE:][self._triangle.diagonal()].sum(axis=0, keepdims=True)
        detail = box.over_cells(box.fetch(box.add_up(trace))[0])
        wanted = self._mean_count * np.sqrt(detail) / self._mean(np.sqrt(detail), box.cells)
        self._counts[:] = box.cells * np.ceil(wanted).clip(1, self._most)

        logs = np.log(survey[_MISMATCH] / (survey[_WEIGHT] + 1e-300) + 1e-3)
        self.mismatch = float(np.exp(self._mean(logs, detail))) / _POOR_MATCH
        pixel = min(self._features.raster.spacing)
        strain = survey[_STRAIN] + _BEND_IN_STRAIN * pixel**2 * survey[_BEND]
        strain *= self._edge_factors(u) / (law.yielding**2 * (1 + self.mismatch) ** law.caution)
        self.stiffness[:] = law.gamma * (1 + strain) ** -law.softening

        self.curvature = box.add_up(self._survey(u)[_CURVATURE:])[:, self._triangle]
        if self._at_landmarks is not None:
            held = multiply(self._at_landmarks, np.ones_like(self._travel), transpose=True)
            self.curvature += 2 * self._pull * held[..., None] * np.eye(len(u))

    def __call__(self, fields: Floats) -> tuple[float, Floats]:
        """Return the energy and its gradient."""
        sums, forces = self._assemble(self.box.fetch(fields[0]), None)
        gradient, names = self.box.add_up(forces), ["source", "viscous", "bending"]
        if self._at_landmarks is not None:
            misses = multiply(self._at_landmarks, fields[0]) - self._travel
            gradient += 2 * self._pull * multiply(self._at_landmarks, misses, transpose=True)
            sums, names = np.r_[sums, self._pull * np.vdot(misses, misses)], [*names, "landmarks"]
        parts = dict(zip(names, self.space.comm.allreduce(sums).tolist(), strict=True))
        if not self.parts or sum(parts.values()) < sum(self.parts.values()):
            self.parts = parts
        return sum(parts.values()), gradient[None]

    def bend_step(self, fields: Floats, step: Floats) -> bool:
        """Allow every step, since folds only have a penalty."""
        return True

    def _edge_factors(self, u: Floats) -> Floats | float:
        """Give factors that are large at the images' edges, since things part there."""
        if not self.law.follows_edges:
            return 1.0
        box, (first, last), raster = self.box, self._features.edges, self._features.raster
        centres = (box.index.T + 0.5) * box.mesh.spacing
        edges = np.maximum(
            sample(raster, first, centres - u.T / 2), sample(raster, last, centres + u.T / 2)
        )
        return 0.15 + 0.85 * (edges / self._mean(edges, box.cells)) ** self.law.follows_edges

    def _mean(self, values: Floats, weights: Floats) -> float:
        """Give the weighted mean over all ranks, which is never zero."""
        total, count = self.space.comm.allreduce(np.array([values @ weights, weights.sum()]))
        return total / (count or 1) or 1e-300

    def _survey(self, u: Floats) -> Floats:
        self._assemble(
            u, survey := np.zeros((_CURVATURE + self._triangle.max() + 1, self.box.size))
        )
        return survey

    def _assemble(self, u: Floats, survey: Floats | None) -> tuple[Floats, Floats]:
        """The sums do not depend on the number of threads, since each piece has its own."""
        pieces = self.box.pieces
        forces, parts = np.zeros_like(u), np.zeros((len(pieces), 3))

        def visit(n: int) -> None:
            call(self._loop, "assemble", self._in_c, *pieces[n], u, forces, parts[n], survey)

        for parity in (0, 1):
            in_threads(visit, range(parity, len(pieces), 2))
        return parts.sum(axis=0), forces
