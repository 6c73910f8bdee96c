"""The data of a result, in the one layout that is computed with, drawn and stored."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fem_transport._arrays import Floats
from fem_transport._fem.crew import ALONE, Crew
from fem_transport._fem.domain import Domain
from fem_transport._io.inputs.originals import Original
from fem_transport._io.placement import Placement
from fem_transport._model.solution import Energy, Polish, Sweep, energy_of, parts_of
from fem_transport._options.declaration import option
from fem_transport._options.inputs import zero_of
from fem_transport._options.parameters import Parameters
from fem_transport._paths.flow import Flow, GridPath
from fem_transport._paths.motion import snapped
from fem_transport._results.fields import Fields, ParticlePaths
from fem_transport._results.run import Run
from fem_transport._results.survey import Survey


@dataclass(frozen=True)
class RegistrationParameters(Parameters):
    """A registration compares features unless it transports mass. No geodesic has that model."""

    model: str = option(
        "features", "what is compared", choices=("features", "transport", "metamorphosis")
    )


@dataclass(frozen=True, eq=False)
class Record:
    """The paths of a result. A geodesic has one, and a barycentre has one for each input.

    Attributes:
        weights: those of a barycentre's paths, or None for a geodesic.
        placements: where the inputs lie on the domain.
        originals: the inputs at their own size, if the solve had another.
        visibility: for a barycentre under masks, the weights (P, n) of the inputs' pixels.
        has_velocities: whether `motion` holds velocities at the steps' midpoints.
        doubts: the reasons why a registration may be wrong, or None if it was not judged.
    """

    content: Fields | ParticlePaths
    energies: tuple[Energy, ...]
    weights: Floats | None
    converged: bool
    history: tuple[Sweep, ...]
    domain: Domain
    placements: tuple[Placement, ...]
    scale: float
    parameters: Parameters
    run: Run
    quadrature: int = 1
    originals: tuple[Original, ...] = ()
    polish: Polish | None = None
    has_velocities: bool = False
    is_registration: bool = False
    doubts: tuple[str, ...] | None = None
    visibility: Floats | None = None

    @property
    def steps(self) -> int:
        return self.parameters.steps

    @property
    def particles(self) -> ParticlePaths | None:
        """The particles of a polished or a material result."""
        return self.content if isinstance(self.content, ParticlePaths) else None

    @property
    def fields(self) -> Fields:
        return self.content.fields if isinstance(self.content, ParticlePaths) else self.content

    @property
    def images(self) -> Floats:
        return self.fields.images

    @property
    def ends(self) -> Floats:
        """The first and the last image (P, 2, n, C), for which nothing needs to be drawn."""
        if self.particles is None:
            return self.images[:, [0, -1]]
        return np.array([path.ends for path in self.particles.paths])

    @property
    def channels(self) -> int:
        return (self.particles.paths[0].ends[0] if self.particles else self.images).shape[-1]

    def keep(self, survey: Survey) -> None:
        """Keep the survey that was made while the fields were saved."""
        vars(self)["_survey"] = survey

    def survey(self) -> Survey:
        """Run through all fields. A kept survey serves if they would have to be drawn again."""
        if self.particles and not self.particles.at_hand and "_survey" in vars(self):
            return vars(self)["_survey"]
        return Survey(len(self.energies) * self.steps, self.scale, self.content.one_by_one())

    @property
    def motion(self) -> Floats:
        return self.fields.motion

    @property
    def sources(self) -> Floats:
        return self.fields.sources

    @property
    def zero(self) -> float:
        """The value that has no mass. `images` hold what lies above it."""
        return zero_of(self.run.options)

    @property
    def energy(self) -> Energy:
        """The paths' weighted sum."""
        if self.weights is None:
            return self.energies[0]
        parts = [parts_of(energy) for energy in self.energies]
        return energy_of({n: float(self.weights @ [p[n] for p in parts]) for n in parts[0]})

    @property
    def distance(self) -> float:
        # Negative intensities, where allowed, can take the energy just below zero.
        return math.sqrt(max(self.energy.total, 0.0))

    @cached_property
    def flow(self) -> Flow:
        """How the points of a geodesic move."""
        if self.particles is not None:
            return self.particles.paths[0]
        carries_mass = self.parameters.model == "transport"
        return GridPath(
            self.domain, self.images[0], self.motion[0], carries_mass, self.has_velocities
        )

    def image_at(self, time: float) -> Floats:
        """Return a geodesic's image (n, C), which is not drawn again if it is at hand."""
        k, part = divmod(snapped(time * self.steps), 1)
        fields = self.particles and self.particles.at_hand
        return fields.images[0, int(k)].copy() if fields and not part else self.flow.image(time)

    def path(self, index: int) -> "Record":
        """Return one path as a geodesic.

        A barycentre is placed like the input that the path leads to.
        """
        if self.weights is None:
            return self
        one = slice(index, index + 1)
        return replace(
            self,
            content=self.content.path(index),
            energies=self.energies[one],
            weights=None,
            originals=(),
            visibility=None,
            polish=None,
            placements=self.placements[one] * 2,
        )

    def end(self, path: int, which: int) -> Floats:
        """Return one of the `ends`, without a copy."""
        return (
            self.particles.paths[path].ends[which] if self.particles else self.images[path, -which]
        )

    def step_from(self, path: int, k: int, crew: Crew = ALONE) -> tuple[Floats, Floats, Floats]:
        """Return the image at time k/K, and the step's displacement and source, which leave it.

        A crew draws only that step, and its first member gets it.
        """
        if k == self.steps:
            image = self.end(path, 1)
            motion, source = np.zeros((len(image), self.domain.dimension)), np.zeros(image.shape)
        elif crew is ALONE or self.particles is None:
            image, motion, source = (array[path, k] for array in self.fields)
        else:
            (parts,) = self.particles.paths[path].drawn_by(crew).draw(range(k, k + 1))
            image, motion, source = map(crew.whole, parts)
        return image + self.zero, motion / (self.steps if self.has_velocities else 1), source

    def as_vectors(self, fields: Floats) -> Floats:
        """Return nodal fields (..., n, d) as users see them: (..., *grid, d)."""
        return fields.reshape(*fields.shape[:-2], *self.domain.shape, fields.shape[-1])

    def as_images(self, fields: Floats) -> Floats:
        """Return nodal fields (..., n, C) as users see them: (..., *grid[, C])."""
        shaped = self.as_vectors(fields)
        return shaped[..., 0] if fields.shape[-1] == 1 else shaped

    def as_intensities(self, masses: Floats) -> Floats:
        """Return images as users see them, in the inputs' units."""
        return self.as_images(masses + self.zero if self.zero else masses)
